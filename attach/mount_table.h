// The lists of mounted file systems, and of those to be mounted. Reading them touches none of those.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <string>
#include <vector>

namespace fairdisk::attach {

struct Mount {
  dev_t device = 0;
  std::string source;
  std::filesystem::path root;  // the part of the file system that is mounted
  std::filesystem::path target;
  std::string type;
  std::string options;
  bool writable = false;
};

// From a process's mountinfo. Empty if the process has gone.
std::vector<Mount> read_mounts(const std::filesystem::path& mountinfo);

// Those in our own mount namespace. It throws rather than let no answer pass for "nothing is mounted".
std::vector<Mount> own_mounts();

// Empty if there is none. Its lines have no `device` or `root`.
std::vector<Mount> read_fstab();

}  // namespace fairdisk::attach
