// /dev/loopN over a disk's FUSE file, for kernels that have no nbd driver.
#pragma once

#include <filesystem>
#include <string>
#include "attach/device.h"

namespace fairdisk::attach::loop_device {

const Driver& driver();

// Puts a free device on the file, with direct IO.
Device create(const std::filesystem::path& file, bool read_only, const std::string& tag);

}  // namespace fairdisk::attach::loop_device
