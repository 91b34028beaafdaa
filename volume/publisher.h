#pragma once

#include <sys/statvfs.h>

#include <stop_token>

#include "volume/host_file_systems.h"
#include "volume/mounter.h"

namespace fairdisk::volume {

// Puts volumes at the paths that an orchestrator chooses, in CSI's two steps. A volume is *staged* once, and
// then *published* for each container. All is read from the kernel's mount table, so each call can be
// repeated, after a kill or a reboot too. Calls that change one volume must not overlap.
class Publisher {
 public:
  using Path = std::filesystem::path;

  struct Access {
    bool block = false;  // the device itself, and no file system
    std::string type;    // these two are for staging, and may be empty
    std::string flags;
    bool read_only = false;  // and these for publishing
    bool exclusive = false;
  };

  Publisher(Backend& backend, const std::stop_token& stop)
      : backend_(backend), stop_(stop), file_systems_(stop) {}

  void stage(const std::string& name, const Path& staging, const Access& access);
  void unstage(const std::string& name, const Path& staging);
  void publish(const std::string& name, const Path& staging, const Path& target, const Access& access);
  void unpublish(const std::string& name, const Path& target);

  // Nothing for a block device. Throws NotFound unless the volume is at `path`.
  std::optional<struct statvfs> statistics(const std::string& name, const Path& path) const;

 private:
  // Where a volume is.
  struct Places {
    Volume volume;
    std::optional<Path> device;
    std::vector<attach::Mount> staged;
    std::vector<attach::Mount> published;
  };

  Places places_of(const std::string& name) const;
  void mount(const Places& found, const Path& staging, const Access& access);
  void unmount(const std::string& name, const Path& target);

  Backend& backend_;
  std::stop_token stop_;
  HostFileSystems file_systems_;
  Mounter mounter_{backend_, file_systems_};
};

}  // namespace fairdisk::volume
