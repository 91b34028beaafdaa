#include "core/config/small_file.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/sizes.h"
#include "core/config/values.h"

namespace fairdisk::config {
namespace {

// Room for more disks than a pool's label holds. A larger file is most likely the pool itself.
constexpr std::uint64_t kLargestFile = 4 * kMiB;

// UTF-16 and UTF-32 are full of zero bytes, as is a pool.
std::string as_text(std::string bytes, const std::filesystem::path& file, std::string_view kind) {
  if (bytes.find('\0') == std::string::npos) return bytes;
  throw UsageError(fmt::format("{}: this is not UTF-8 text; if it is the {}, save the file as UTF-8",
                               file.string(), kind));
}

}  // namespace

std::string read_small_file(const std::filesystem::path& file, std::string_view kind) {
  const auto unreadable = [&] {
    const int code = errno;
    return UsageError(SystemError(fmt::format("cannot read the {} {}", kind, file.string()), code).what());
  };
  const Fd fd(::open(file.c_str(), O_RDONLY | O_CLOEXEC));
  if (!fd) throw unreadable();
  std::string bytes;
  std::array<char, 16 * kKiB> chunk{};
  while (bytes.size() <= kLargestFile) {
    const ssize_t count = ::read(fd.get(), chunk.data(), chunk.size());
    if (count == 0) return as_text(std::move(bytes), file, kind);
    if (count < 0 && errno != EINTR) throw unreadable();
    if (count > 0) bytes.append(chunk.data(), count);
  }
  throw UsageError(fmt::format("{}: over {} is too large for a {}; give the path of a text file",
                               file.string(), format_size(kLargestFile), kind));
}

}  // namespace fairdisk::config
