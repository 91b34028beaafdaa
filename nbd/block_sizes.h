#pragma once

#include <cstdint>

#include "core/base/sizes.h"
#include "core/channel/request.h"

// What both servers advise their clients.
namespace fairdisk::nbd {

inline constexpr std::uint32_t kMinimumBlock = 1;

// A page, and the largest sector: requests aligned to it are never read, modified and written.
inline constexpr std::uint32_t kPreferredBlock = channel::kBufferAlignment;

// The most that NBD clients may assume of any server. Larger requests work too.
inline constexpr std::uint32_t kMaximumBlock = 32 * kMiB;

}  // namespace fairdisk::nbd
