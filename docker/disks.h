#pragma once

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

namespace fairdisk::docker {

using Settings = std::map<std::string, std::string>;

struct Disk {
  std::string name;
  std::uint64_t size = 0;
  bool in_config = false;
  bool read_only = false;
  bool has_other_users = false;  // its settings open it to some, as to a VM
  std::string fs;                // what its settings ask for, if anything
  Settings notes;                // the driver's own, which the pool keeps with the disk
};

// What the driver needs of the daemon. Any thread may call. Failures throw.
class Disks {
 public:
  virtual ~Disks() = default;

  // These three never wait.
  virtual std::vector<Disk> list() const = 0;
  virtual std::optional<Disk> find(const std::string& name) const = 0;
  virtual std::vector<std::string> keys() const = 0;  // of a disk's settings that a volume may choose

  // Whether the disk has this setting already, however the value is spelled.
  virtual bool has(const std::string& name, const std::string& key, const std::string& value) const = 0;

  // Each of these is durable when it returns, and a crash leaves all of it or none.
  virtual void create(const std::string& name, const Settings& settings, const Settings& notes) = 0;
  virtual void note(const std::string& name, const Settings& notes) = 0;  // keeps the others
  virtual void remove(const std::string& name) = 0;

  // Lifts the disk's limits for as long as the result is held.
  virtual std::shared_ptr<void> lift_limits(const std::string& name) = 0;

  // Nobody can detach the disk while this is held, so the path cannot come to mean another disk.
  using Device = std::shared_ptr<const std::filesystem::path>;
  virtual Device attach(const std::string& name) = 0;
  virtual bool attached(const std::string& name) const = 0;
  virtual void detach(const std::string& name) = 0;  // served or not; does nothing unless it is attached
};

}  // namespace fairdisk::docker
