#pragma once

#include <string>
#include <vector>

#include "core/store/device.h"

namespace fairdisk::store {

// Reads all of a pool's metadata, and says what is wrong with it: nothing, if it is sound. It needs 80 bytes
// of memory for each granule of data in the largest map.
std::vector<std::string> verify(const Device& device);

}  // namespace fairdisk::store
