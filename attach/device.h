#pragma once

#include <cstdint>
#include <filesystem>
#include <stop_token>
#include <string>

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
  static Device over_nbd(const NbdLink& link, std::uint64_t size, const std::string& disk);
  static Device over_file(const std::filesystem::path& file, bool read_only);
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

 private:
  Fd seize() const;
  void disconnect() const;
  void await_end() const;

  std::filesystem::path path_;
  std::string identity_;
};

}  // namespace fairdisk::attach
