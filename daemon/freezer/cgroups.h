// Freezing and thawing version 2 cgroups, so that none stays frozen. Each that we have frozen has a record,
// a symbolic link to it that is named for its inode, in a directory that outlives the daemon.
#pragma once

#include <filesystem>

namespace fairdisk::daemon {

// Throws Error, with the reason, unless the cgroup exists, can be frozen, and holds no part of fairdisk.
void check_freezable(const std::filesystem::path& cgroup);

// Our hold on a cgroup. One that is frozen already is somebody else's, and is left as it is.
class Freeze {
 public:
  Freeze(const std::filesystem::path& cgroup, const std::filesystem::path& records);  // throws Error
  Freeze(const Freeze&) = delete;
  Freeze& operator=(const Freeze&) = delete;
  ~Freeze();

 private:
  std::filesystem::path record_;  // empty if it was frozen already
};

// Thaws what a daemon that is gone has left frozen. Failures are logged.
void thaw_recorded(const std::filesystem::path& records);

// The hidden command that does so once its standard input has closed.
inline constexpr const char* kWatchdogCommand = "thaw-watchdog";
void thaw_at_exit(const std::filesystem::path& records);

}  // namespace fairdisk::daemon
