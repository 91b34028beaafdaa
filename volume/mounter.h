#pragma once

#include <filesystem>
#include <string>

#include "volume/backend.h"
#include "volume/file_systems.h"

namespace fairdisk::volume {

// Takes a volume from a disk to a mounted file system, for any driver. One that may hold data is never
// formatted.
class Mounter {
 public:
  Mounter(Backend& backend, FileSystems& file_systems) : backend_(backend), file_systems_(file_systems) {}

  // Attaches the volume, formats it if it is blank, checks it if it may have lost writes, mounts it, and has
  // it fill its disk. If this throws, it may still be attached. Calls for one volume must not overlap.
  void mount(const Volume& volume, const std::filesystem::path& target, const std::string& flags = {});

  // Repeats the steps after mount(2), which a kill may have cut off.
  void finish(const Volume& volume, const std::filesystem::path& target);

 private:
  using Path = std::filesystem::path;

  std::string provide_file_system(const Volume& volume, const Path& device);
  std::string format(const Volume& volume, const Path& device);
  void check(const std::string& name, const Path& device, const Path& target, const MountOptions& options);
  void fill(const std::string& name, const Path& device);

  Backend& backend_;
  FileSystems& file_systems_;
};

}  // namespace fairdisk::volume
