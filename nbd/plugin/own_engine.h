#pragma once

#include <filesystem>
#include <thread>

#include "core/base/process.h"

namespace fairdisk::nbd {

// A `fairdisk serve` that the plugin started. It ends when nbdkit does, in whatever way, although
// nbdkit's forks mean that it need not stay our child.
class OwnEngine {
 public:
  // Returns once an engine answers at `socket`. Until then its log goes to stderr.
  OwnEngine(const std::filesystem::path& config, const std::filesystem::path& socket);
  ~OwnEngine();

  // From now on its log goes to nbdkit's, which is syslog in the background. Call after nbdkit's forks.
  void relay_log();

 private:
  void show_log() const;

  Pipe lifeline_;
  Pipe log_;
  Process process_;
  std::thread relay_;
};

}  // namespace fairdisk::nbd
