// /dev/loopN with direct IO over FUSE, for kernels that have no nbd driver.
#pragma once

#include <filesystem>
#include <string>

#include "attach/device.h"

namespace fairdisk::attach::loop_device {

// On a file in the FUSE front end's mount.
const Driver& file_driver();
Device create_on_file(const std::filesystem::path& file, bool read_only, const std::string& tag);

// On a file system of its own, which the engine serves. Only the path of its file says whose it is.
const Driver& driver();
std::filesystem::path file_for(const std::filesystem::path& run_dir, const Tag& tag);
Device create(int root, const std::filesystem::path& file, bool read_only, const std::stop_token& stop);

// These two wait for the file's server, and so are for a helper process if that is the engine.
std::filesystem::path configure(const std::filesystem::path& file, bool read_only, const std::string& tag);
void set_capacity(const std::filesystem::path& device);

}  // namespace fairdisk::attach::loop_device
