// From measurements to a profile. Nothing here does IO.
#pragma once

#include <optional>

#include "core/base/sizes.h"
#include "core/profile/profile.h"
#include "core/profile/trial.h"

namespace fairdisk::profile {

inline constexpr std::uint64_t kSmall = 4 * kKiB;  // what the model's IOPS are of
inline constexpr std::uint64_t kLarge = kMiB;

// As much as the least scratch area has room for.
inline constexpr std::uint64_t kLargeZero = 2 * kMiB;

struct Measurements {
  struct Direction {
    Sample large;  // sequential, at its best depth
    Sample sequential;
    Curve random;
  };

  // A flush or a trim, in a pattern whose other requests are small random writes.
  struct Command {
    Duration alone{};  // its latency on an idle device
    Sample mixed;      // a full device, with one command in each `mixed.depth` requests
    Sample paired;     // the same, with a command after each write
  };

  Direction read;
  Direction write;
  std::optional<Sample> middle;  // random reads of middle_size(), at their best depth
  Command flush;
  std::optional<Command> trim;
  Duration large_zero{};         // the latency of zeroing kLargeZero bytes on an idle device
  bool writes_far_apart = true;  // random writes spanned much of the device
};

// The size of request whose cost tells the kinds of model apart best, if any does. Needs only `read`.
std::optional<std::uint64_t> middle_size(const Measurements& measured);

Profile fit(const Measurements& measured);

}  // namespace fairdisk::profile
