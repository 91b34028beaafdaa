#include "docker/helper.h"

#include <fmt/core.h>
#include <libmount/libmount.h>
#include <sys/mount.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdlib>
#include <cstring>
#include <memory>

#include "core/base/error.h"
#include "core/base/mapping.h"
#include "core/store/blank.h"

namespace fairdisk::docker {
namespace {

namespace fs = std::filesystem;

// mkfs.xfs writes the superblock early, and clears this byte of it, sb_inprogress, when it is done.
constexpr std::string_view kXfsMagic = "XFSB";
constexpr std::size_t kXfsInProgress = 126;

constexpr mode_t kDataMode = 0755;  // as Docker's own volumes have

bool is_unfinished_xfs(std::span<const std::byte> head) {
  return std::memcmp(head.data(), kXfsMagic.data(), kXfsMagic.size()) == 0 &&
         head[kXfsInProgress] != std::byte{0};
}

// A link there would hand the container a directory of the host.
void provide_data_directory(const fs::path& target) {
  const fs::path data = target / kDataDirectory;
  ::umask(0);
  if (::mkdir(data.c_str(), kDataMode) != 0 && errno != EEXIST) {
    throw SystemError(fmt::format("cannot make /{} in its file system", kDataDirectory));
  }
  if (!fs::is_directory(fs::symlink_status(data))) {
    throw Error(fmt::format("/{} in its file system is not a directory; rename that", kDataDirectory));
  }
}

// Removing the directory also removes the copies of the mount that other namespaces may have taken.
void unmount(const fs::path& target) {
  if (::umount2(target.c_str(), UMOUNT_NOFOLLOW) != 0) {
    throw SystemError(fmt::format("cannot unmount {}", target.native()));
  }
  ::rmdir(target.c_str());
}

void mount(const fs::path& device, const std::string& type, const fs::path& target, bool read_only) {
  fs::create_directory(target);
  const unsigned long flags = MS_NODEV | (read_only ? MS_RDONLY : 0);
  if (::mount(device.c_str(), target.c_str(), type.c_str(), flags, nullptr) != 0) {
    throw SystemError(fmt::format("cannot mount {} as {} (dmesg may say why)", device.native(), type));
  }
  try {
    provide_data_directory(target);
  } catch (...) {
    unmount(target);
    throw;
  }
}

}  // namespace

Contents probe_device(const fs::path& device) {
  using enum Contents::Kind;
  const auto reader = store::peek_at_device(device);
  const Mapping head = Mapping::anonymous(store::kMaxSectorSize);
  reader->read(0, head.bytes());
  if (is_unfinished_xfs(head.bytes())) return {unfinished, "an XFS that mkfs did not finish"};

  int several = 0;
  const std::unique_ptr<char, decltype(&std::free)> type(::mnt_get_fstype(device.c_str(), &several, nullptr),
                                                         std::free);
  if (type) return {file_system, type.get()};

  const std::optional<std::string> found = store::find_contents(*reader);
  if (!found) return {blank, "nothing"};

  // mkfs.ext4 writes the first block last.
  const bool headless =
      std::ranges::all_of(head.bytes(), [](std::byte byte) { return byte == std::byte{0}; });
  return {headless && several == 0 ? unfinished : unknown, *found};
}

void run_helper(const std::vector<std::string>& words) {
  if (words.size() == 2 && words[0] == "probe") {
    const Contents contents = probe_device(words[1]);
    fmt::print("{}{}", static_cast<int>(contents.kind), contents.detail);
  } else if (words.size() == 5 && words[0] == "mount") {
    mount(words[1], words[2], words[3], words[4] == "ro");
  } else if (words.size() == 2 && words[0] == "unmount") {
    unmount(words[1]);
  } else {
    throw UsageError(fmt::format("{} is only for the daemon's own use", kHelperCommand));
  }
}

}  // namespace fairdisk::docker
