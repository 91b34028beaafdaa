#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <set>
#include <string>

#include "volume/mounted.h"

namespace fairdisk::volume {

// Containers get this directory of a file system. In its root, lost+found would stop MySQL and
// PostgreSQL from initialising.
inline constexpr const char* kDataDirectory = "data";

// What a block device holds.
struct Contents {
  enum class Kind : std::uint8_t {
    blank,
    file_system,  // or anything else with a signature
    unfinished,   // what an interrupted mkfs leaves, though other things may look the same
    unknown,
  };

  Kind kind = Kind::unknown;
  std::string detail;  // a file system's type, or else words for a message
};

struct MountOptions {
  std::string type;
  bool read_only = false;
  std::string owner;  // "UID:GID", for a data directory that has to be made
  std::string flags;  // as for mount -o
};

// What the driver needs root for. Any thread may call. Failures throw.
class FileSystems {
 public:
  using Path = std::filesystem::path;

  virtual ~FileSystems() = default;

  // These wait for the disk's own IO, which may be throttled.
  virtual Contents probe(const Path& device) = 0;
  virtual void format(const Path& device, const std::string& type) = 0;
  virtual void check(const Path& device, const std::string& type) = 0;  // and repair what is safe to
  virtual void mount(const Path& device, const Path& target, const MountOptions& options) = 0;
  virtual void provide_data_directory(const Path& target, const std::string& owner) = 0;  // as mount() does
  virtual void grow(const Path& device) = 0;  // once it is mounted
  virtual void unmount(const Path& target) = 0;

  // These do not.
  virtual std::set<Path> mount_points() const = 0;
  virtual std::optional<Fullness> fullness(const Path& target) const = 0;
  virtual bool in_container(const Path& target) const = 0;  // its data is bound somewhere, in any namespace
};

}  // namespace fairdisk::volume
