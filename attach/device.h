#pragma once

#include <cstdint>
#include <filesystem>
#include <optional>
#include <stop_token>
#include <string>
#include <vector>

#include "attach/nbd_device.h"
#include "core/base/fd.h"

namespace fairdisk::attach {

// Names one of our block devices, nbd or loop, without owning it: it outlives us. Anyone may release it
// and give its path to something else, so ask exists() before anything else.
//
// IO on the device is left to child processes. A thread of the daemon that waited for it could not be
// killed, would keep the pool locked against the next engine, and so would wait for ever.
class Device {
 public:
  // The kernel keeps the `tag`, of up to 63 characters, with the device.
  static Device over_nbd(const NbdLink& link, std::uint64_t size, const std::string& disk,
                         const std::string& tag);
  static Device over_file(const std::filesystem::path& file, bool read_only, const std::string& tag);
  Device(std::filesystem::path path, std::string identity);

  const std::filesystem::path& path() const { return path_; }
  const std::string& identity() const { return identity_; }
  bool exists() const;  // never waits
  bool read_only() const;
  bool is_nbd() const;
  std::uint64_t size() const;

  // For an nbd device, which takes the link only if its own is dead.
  void offer(const NbdLink& link) const;

  // Says whether it was smaller. What is on the device stays as it is.
  bool grow(std::uint64_t size) const;

  // Throws Busy if it is in use, other than by mounts in that directory.
  void check_free(const std::filesystem::path& own_mounts) const;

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

  std::filesystem::path path_;
  std::string identity_;
};

struct TaggedDevice {
  Device device;
  std::string disk;
  std::string tag;
};

// As the kernel has them, whichever daemon made them. With `files`, loop devices count only on files in
// there.
std::vector<TaggedDevice> tagged_devices(const std::optional<std::filesystem::path>& files);

// Throws Error if the kernel is too old to tell one use of a device from the next.
void check_kernel();

}  // namespace fairdisk::attach
