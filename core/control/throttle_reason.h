#pragma once

#include <array>
#include <cstdint>

namespace fairdisk::control {

// Why a disk's requests wait.
enum class ThrottleReason : std::uint8_t {
  weight,  // it has had its share, and others are using the rest
  limit,   // its own or a group's
  debt,    // its group is repaying for urgent requests, or it is paced for its own
  device,  // more weight would not help: the device takes no more, or vrate allows no more
};

inline constexpr std::array kThrottleReasons{ThrottleReason::weight, ThrottleReason::limit,
                                             ThrottleReason::debt, ThrottleReason::device};

constexpr const char* name_of(ThrottleReason reason) {
  return std::array{"weight", "limit", "debt", "device"}[static_cast<std::size_t>(reason)];
}

}  // namespace fairdisk::control
