#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "docker/disks.h"
#include "docker/mounts.h"

namespace fairdisk::docker {

struct Volume {
  std::string name;
  std::filesystem::path mountpoint;  // empty unless it is mounted
  Settings status;                   // for `docker volume inspect`
};

// What each request of the volume protocol means. Every disk is a volume of the same name.
// Calls that change one name must not overlap.
class Volumes {
 public:
  Volumes(Disks& disks, Mounts& mounts) : disks_(disks), mounts_(mounts) {}

  // These never wait.
  std::vector<Volume> list() const;
  Volume get(const std::string& name) const;

  // Succeeds for a disk that exists, unless an option contradicts it.
  void create(const std::string& name, const Settings& options);

  // Deletes only a disk that create() made and that the config does not name. Others are refused.
  void remove(const std::string& name);

  std::filesystem::path mount(const std::string& name, const std::string& id, const Caller& caller);
  void unmount(const std::string& name, const std::string& id);

 private:
  Disk disk(const std::string& name) const;
  void check_known(const Settings& options) const;
  void confirm(const Disk& disk, const Settings& settings, const std::string& type);
  void confirm_owner(const Disk& disk, const Settings& owner);

  Disks& disks_;
  Mounts& mounts_;
};

}  // namespace fairdisk::docker
