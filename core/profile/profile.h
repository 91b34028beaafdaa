#pragma once

#include <cstdint>
#include <optional>

#include "core/control/tuning.h"
#include "core/store/label.h"

namespace fairdisk::profile {

enum class Kind : std::uint8_t { linear, caps };

// What was measured on a device. docs/profiling.md says how.
struct Profile {
  Kind kind = Kind::linear;
  control::DeviceRates rates;        // trimiops is 0 if the device cannot trim
  std::uint32_t depth = 0;           // the fewest slots that fill it
  control::Duration read_latency{};  // targets, which the device meets with ease when it is just full
  control::Duration write_latency{};
  bool thorough = false;
};

// As the pool's label keeps it.
store::Attributes encode(const Profile& profile);

// Nothing, unless the settings hold a whole and sane profile. Unknown keys are ignored.
std::optional<Profile> decode(const store::Attributes& settings);

}  // namespace fairdisk::profile
