// What the kernel says about a whole block device, such as /dev/nbd0. None of this opens it.
#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace fairdisk::attach {

// Both kinds of device have blocks of this size, so that a file system made on one opens on the other.
constexpr std::uint32_t kBlockSize = 512;

// Nothing if there is no such file.
std::optional<std::string> first_line(const std::filesystem::path& file);

// Nothing if the device lacks it. Many exist only while the device is set up.
std::optional<std::string> attribute(const std::filesystem::path& device, std::string_view name);

void try_to_set_attribute(const std::filesystem::path& device, std::string_view name, std::string_view value);

// Differs for each time that any device is set up.
std::string sequence_of(const std::filesystem::path& device);

std::uint64_t size_of(const std::filesystem::path& device);

}  // namespace fairdisk::attach
