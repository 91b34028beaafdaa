#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <string>

namespace fairdisk::docker {

// The process that sent a request. One that cannot be seen from here has pid 0, and never counts as gone.
struct Caller {
  pid_t pid = 0;
  std::uint64_t started = 0;  // in ticks since boot, which tells it from a later process with the same pid
  std::string program;
  std::function<bool()> hung_up = [] { return false; };  // only while its request is open

  static Caller of(pid_t pid);
  bool gone() const;
};

}  // namespace fairdisk::docker
