#pragma once

#include <filesystem>
#include <string>

#include "core/base/fd.h"

namespace fairdisk {

// A file that belongs to this build of fairdisk, such as its nbdkit plugin. It is held open, so that a daemon
// that runs on after an upgrade still starts front ends of its own version.
class BundledFile {
 public:
  // Looks beside the running command, as in a build, and in `installed`, which is relative to that.
  BundledFile(const std::string& name, const std::filesystem::path& installed);

  // For a child of this process. Throws an Error that says what to install, if the file was not found.
  std::filesystem::path path() const;

 private:
  std::filesystem::path path_;
  Fd file_;
};

}  // namespace fairdisk
