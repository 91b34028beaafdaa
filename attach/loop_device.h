// /dev/loopN over a disk's FUSE file, for kernels that have no nbd driver.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>

namespace fairdisk::attach::loop_device {

// Puts a free device on the file, with direct IO.
std::filesystem::path create(const std::filesystem::path& file, bool read_only, const std::string& tag);

// Empty if it cannot be read. The backing file is asked for its attributes.
std::string tag(const std::filesystem::path& device);

// Differs for each time that any device is set up, and is nothing while this one is not. The path of
// the backing file would not do: it changes when the file's mount is replaced after a crash.
std::optional<std::string> identity(const std::filesystem::path& device);

// Waits for the file to show that size, and gives it to the device.
void resize(const std::filesystem::path& device, std::uint64_t size);

// The device is free again once nobody has it open.
void release(const std::filesystem::path& device);

}  // namespace fairdisk::attach::loop_device
