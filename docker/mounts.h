#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "docker/holders.h"
#include "volume/backend.h"
#include "volume/file_systems.h"
#include "volume/mounter.h"

namespace fairdisk::docker {

// Attaches, formats and mounts a disk for its first holder, and undoes that after its last.
//
//   DIRECTORY/NAME/              exists for as long as the disk may be attached on our account
//   DIRECTORY/NAME/fs/           the mount point
//   DIRECTORY/NAME/mounts.json   the holders, which count only while the kernel shows that mount
//
// Nothing is kept in memory, so a restart loses nothing, and a reboot leaves no count behind.
// Calls that change one name must not overlap.
class Mounts {
 public:
  Mounts(volume::Backend& backend, volume::FileSystems& file_systems, const std::filesystem::path& directory);

  // Returns the directory for the container.
  std::filesystem::path mount(const volume::Volume& disk, const std::string& id, const Caller& caller);
  void unmount(const std::string& name, const std::string& id);

  // Unmounts and detaches, unless the disk has a holder or a container has it mounted. Says if it is free.
  bool release(const std::string& name);

  // Whoever holds them. Throws, having changed nothing, if a container has one mounted. Calls nothing of
  // volume::Backend, and so leaves them attached.
  void unmount_all();

  // Those that may be attached or mounted.
  std::vector<std::string> names() const;

  // For each one that is mounted, the directory for containers.
  std::map<std::string, std::filesystem::path> mounted() const;
  std::optional<volume::Fullness> fullness(const std::string& name) const {
    return file_systems_.fullness(target(name));
  }

 private:
  std::filesystem::path target(const std::string& name) const { return directory_ / name / "fs"; }
  std::filesystem::path record(const std::string& name) const { return directory_ / name / "mounts.json"; }
  bool is_mounted(const std::string& name) const;

  void set_up(const volume::Volume& disk);
  void forget(const std::string& name);

  volume::Backend& backend_;
  volume::FileSystems& file_systems_;
  volume::Mounter mounter_{backend_, file_systems_};
  std::filesystem::path directory_;
};

}  // namespace fairdisk::docker
