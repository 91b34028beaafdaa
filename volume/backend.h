#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/config/config.h"

namespace fairdisk::volume {

using Strings = std::map<std::string, std::string>;

// Every disk is a volume of the same name.
struct Volume {
  config::DiskSettings settings;
  bool in_config = false;
  Strings notes;  // see notes.h

  const std::string& name() const { return settings.name; }
  std::string note(const char* key) const { return notes.contains(key) ? notes.at(key) : ""; }
};

// What a volume driver needs of the daemon. Any thread may call. Failures throw.
class Backend {
 public:
  virtual ~Backend() = default;

  // These two never wait.
  virtual std::vector<Volume> list() const = 0;
  virtual std::optional<Volume> find(const std::string& name) const = 0;

  // Each of these is durable when it returns, and a crash leaves all of it or none.
  virtual void create(const std::string& name, const Strings& keys, const Strings& notes) = 0;
  virtual void note(const std::string& name, const Strings& notes) = 0;  // keeps the others
  virtual void remove(const std::string& name) = 0;

  // Lifts the disk's limits for as long as the result is held.
  virtual std::shared_ptr<void> lift_limits(const std::string& name) = 0;

  // No snapshot freezes the disk's file system, which would keep that busy, while the result is held.
  virtual std::shared_ptr<void> keep_thawed(const std::string& name) = 0;

  // Nobody can detach the disk while this is held, so the path cannot come to mean another disk.
  using Device = std::shared_ptr<const std::filesystem::path>;
  virtual Device attach(const std::string& name) = 0;
  virtual std::optional<std::filesystem::path> attached(const std::string& name) const = 0;  // also if dead
  virtual void detach(const std::string& name) = 0;  // served or not; does nothing unless it is attached
};

}  // namespace fairdisk::volume
