#include "volume/formats.h"

#include <algorithm>

#include "core/base/sizes.h"

namespace fairdisk::volume {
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

const Format& format_of(std::string_view type) { return *std::ranges::find(formats(), type, &Format::type); }

}  // namespace fairdisk::volume
