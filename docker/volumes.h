#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "docker/mounts.h"
#include "volume/backend.h"
#include "volume/provision.h"

namespace fairdisk::docker {

struct VolumeStatus {
  std::string name;
  std::filesystem::path mountpoint;  // empty unless it is mounted
  volume::Strings status;            // for `docker volume inspect`
};

// What each request of the volume protocol means. Every disk is a volume of the same name.
// Calls that change one name must not overlap.
class Volumes {
 public:
  Volumes(volume::Backend& backend, Mounts& mounts) : backend_(backend), mounts_(mounts) {}

  // These never wait.
  std::vector<VolumeStatus> list() const;
  VolumeStatus get(const std::string& name) const;

  void create(const std::string& name, const volume::Strings& options) {
    volume::provision(backend_, name, options);
  }

  // Deletes only a disk that create() made and that the config does not name. Others are refused.
  void remove(const std::string& name);

  std::filesystem::path mount(const std::string& name, const std::string& id, const Caller& caller);
  void unmount(const std::string& name, const std::string& id);

 private:
  volume::Volume disk(const std::string& name) const;
  volume::Backend& backend_;
  Mounts& mounts_;
};

}  // namespace fairdisk::docker
