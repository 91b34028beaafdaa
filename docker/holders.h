#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "docker/caller.h"

namespace fairdisk::docker {

// A volume's mount count: an entry for each Mount that no Unmount has matched. The same ID can have several,
// because `docker cp` mounts again under a running container's.
class Holders {
 public:
  // None if the file is missing or damaged.
  static Holders load(const std::filesystem::path& file);

  // All or nothing. It is not flushed: a crash of the host ends the mounts too.
  void save(const std::filesystem::path& file) const;

  void add(const std::string& id, const Caller& caller);

  // The latest with this ID, if there is one. Earlier ones may be a dead dockerd's.
  void remove(const std::string& id);

  // Leaves out those of a dockerd that has died, since the next one may never unmount them. Podman's
  // commands end as a matter of course, while their mounts last.
  std::size_t count() const;

 private:
  struct Holder {
    std::string id;
    Caller caller;
  };

  std::vector<Holder> holders_;
};

}  // namespace fairdisk::docker
