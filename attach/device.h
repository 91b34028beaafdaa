#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "attach/driver.h"
#include "core/base/fd.h"

namespace fairdisk::attach {

// Names one of our block devices without owning it: it outlives us. Anyone may release it
// and give its path to something else, so ask exists() before anything else.
//
// IO on the device is left to child processes. A thread of the daemon that waited for it could not be
// killed, would keep the pool locked against the next engine, and so would wait for ever.
class Device {
 public:
  // Nothing unless the device at that path still has this identity.
  static std::optional<Device> find(const std::filesystem::path& path, const std::string& identity);

  Device(const Driver& driver, std::filesystem::path path)
      : driver_(&driver), path_(std::move(path)), identity_(driver.identity(path_).value_or("")) {}

  const Driver& driver() const { return *driver_; }
  const std::filesystem::path& path() const { return path_; }
  const std::string& identity() const { return identity_; }
  bool exists() const;  // never waits
  bool read_only() const;
  std::uint64_t size() const;

  // If it is smaller. What is on the device stays as it is.
  void grow(std::uint64_t size) const;

  // Throws Busy if it is in use, other than by mounts in that directory.
  void check_free(const std::filesystem::path& own_mounts = {}) const;

  // Throws Busy if it is in use. If the flush fails, it is released all the same, and then that is thrown.
  void flush_and_release(const std::stop_token& stop) const;

  // For a device whose flush would have nowhere to go. Throws Busy if it is in use.
  void abandon() const;

  // For a device that nobody has been told of.
  void release() const;

  // Fails its IO, whoever uses it. It goes once they have let go.
  void disconnect() const;

 private:
  Fd seize() const;
  void await_end(const std::stop_token& stop = {}) const;

  const Driver* driver_;
  std::filesystem::path path_;
  std::string identity_;
};

struct TaggedDevice {
  Device device;
  Tag tag;
};

// As the kernel has them, whichever daemon made them. With `files`, loop devices count only on files in
// there.
std::vector<TaggedDevice> tagged_devices(const std::optional<std::filesystem::path>& files);

// Throws Error if the kernel is too old to tell one use of a device from the next.
void check_kernel();

// Says so, if it is.
std::optional<std::string> kernel_older_than(const char* release);

}  // namespace fairdisk::attach
