#pragma once

#include <optional>
#include <string>

#include "core/store/device.h"

namespace fairdisk::store {

// What speaks against a device being blank, such as "a signature of ext4"; nothing if it is blank.
// Encrypted data has no signature, so the head, the tail and samples in between must also be zeros.
std::optional<std::string> find_contents(const Device& device);

// The same for the places where a pool's first disk can start: all that may be left to see of a pool whose
// labels have been zeroed. The device must be large enough for a pool.
std::optional<std::string> find_first_disk(const Device& device);

}  // namespace fairdisk::store
