#pragma once

#include <cstddef>

#include "core/base/sizes.h"

namespace fairdisk {

// Where pages have 4 KiB. A shared Mapping of this size or more is put on a multiple of it, if it can be.
inline constexpr std::size_t kHugePageSize = 2 * kMiB;

}  // namespace fairdisk
