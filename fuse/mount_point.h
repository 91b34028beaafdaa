#pragma once

#include <filesystem>

namespace fairdisk::fuse {

// Unmounts whatever FUSE servers have left on `directory` by dying. Throws Error if that fails.
void clear_stale_mount(const std::filesystem::path& directory);

// The same, and then makes the directory if need be. Throws Error if a mount there would hide something.
void prepare_mount_point(const std::filesystem::path& directory);

}  // namespace fairdisk::fuse
