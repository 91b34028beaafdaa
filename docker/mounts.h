#pragma once

#include <filesystem>
#include <map>
#include <string>
#include <vector>

#include "docker/disks.h"
#include "docker/file_systems.h"
#include "docker/holders.h"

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
  Mounts(Disks& disks, FileSystems& file_systems, const std::filesystem::path& directory);

  // Returns the directory for the container.
  std::filesystem::path hold(const Disk& disk, const std::string& id, const Caller& caller);
  void let_go(const std::string& name, const std::string& id);

  // Unmounts and detaches, unless the disk has a holder or a container has it mounted. Says if it is free.
  bool release(const std::string& name);

  // Whoever holds them. Throws, having changed nothing, if a container has one mounted. Calls nothing of
  // Disks, and so leaves them attached.
  void unmount_all();

  // Those that may be attached or mounted.
  std::vector<std::string> names() const;

  // For each one that is mounted, the directory for containers.
  std::map<std::string, std::filesystem::path> mounted() const;
  std::optional<attach::Fullness> fullness(const std::string& name) const {
    return file_systems_.fullness(target(name));
  }

 private:
  std::filesystem::path target(const std::string& name) const { return directory_ / name / "fs"; }
  std::filesystem::path record(const std::string& name) const { return directory_ / name / "mounts.json"; }
  bool is_mounted(const std::string& name) const;

  void set_up(const Disk& disk);
  std::string provide_file_system(const Disk& disk, const std::filesystem::path& device);
  std::string format(const Disk& disk, const std::filesystem::path& device);
  void check(const std::string& name, const std::filesystem::path& device, const MountOptions& options);
  void fill(const std::string& name, const std::filesystem::path& device);
  void forget(const std::string& name);

  Disks& disks_;
  FileSystems& file_systems_;
  std::filesystem::path directory_;
};

}  // namespace fairdisk::docker
