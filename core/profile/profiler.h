#pragma once

#include <functional>
#include <string_view>

#include "core/profile/profile.h"
#include "core/profile/target.h"

namespace fairdisk::profile {

enum class Effort : std::uint8_t {
  quick,     // about 10 s, and at most 20
  thorough,  // first writes until the rate is steady; 4 to 25 minutes
};

// Is told what comes next, as in "3/10: small sequential writes".
using Progress = std::function<void(std::string_view step)>;

// Measures the device of the pool that has this label, which nothing else may be using. Reads anywhere,
// and writes only to spare_extents(label).
Profile measure(Target& target, const store::Label& label, Effort effort, const Progress& progress);

}  // namespace fairdisk::profile
