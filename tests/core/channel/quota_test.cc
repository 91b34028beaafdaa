#include "core/channel/quota.h"

#include <doctest/doctest.h>

#include "core/base/sizes.h"

namespace fairdisk::channel {
namespace {

TEST_CASE("what one disk's buffers may take follows the host's memory") {
  CHECK(most_buffer_bytes(256 * kMiB) == 512 * kMiB);
  CHECK(most_buffer_bytes(4 * kGiB) == kGiB);
  CHECK(most_buffer_bytes(1024 * kGiB) == 8 * kGiB);
}

}  // namespace
}  // namespace fairdisk::channel
