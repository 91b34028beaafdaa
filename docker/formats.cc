#include "docker/formats.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/config/wording.h"

namespace fairdisk::docker {
namespace {

// Podman waits 5 s for a mount, so nothing is discarded or zeroed that need not be: the disk is blank.
// Blocks and sectors of 4 KiB suit every device that the disk may be attached as.
const std::vector<Format>& formats() {
  static const std::vector<Format> all{
      {.type = "ext4",
       .smallest = 8 * kMiB,  // below this it gets no journal
       .package = "e2fsprogs",
       .arguments = {"-q", "-F", "-b", "4096", "-m", "0", "-E",
                     "nodiscard,lazy_itable_init=1,lazy_journal_init=1"}},
      {.type = "xfs",
       .smallest = 300 * kMiB,  // mkfs.xfs refuses less
       .package = "xfsprogs",
       .arguments = {"-q", "-f", "-K", "-s", "size=4096"}},
  };
  return all;
}

}  // namespace

bool is_format(std::string_view type) {
  return std::ranges::find(formats(), type, &Format::type) != formats().end();
}

const Format& format_of(std::string_view type) {
  std::vector<std::string_view> known;
  for (const Format& format : formats()) {
    if (format.type == type) return format;
    known.push_back(format.type);
  }
  throw UsageError(fmt::format("unknown fs {}; {}", config::quote(type), config::suggest(type, known)));
}

}  // namespace fairdisk::docker
