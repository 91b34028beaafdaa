#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <stop_token>
#include <string>

namespace fairdisk::attach {

// Sees to it that nbd devices have a connection. It has a thread to itself, because any other may be waiting
// for the IO of just such a device.
//
// The kernel announces the death of a link, but cannot be asked about one that died while nobody listened.
// So every device is offered a connection at the start, and the kernel drops those that it has no use for.
class Reconnector {
 public:
  // Both are called on that thread. `reconnect` is called again for as long as it throws.
  using Devices = std::function<std::map<std::filesystem::path, std::string>()>;  // with their disks' names
  using Reconnect = std::function<void(const std::string& disk)>;

  // Throws Error if the kernel has no nbd driver.
  Reconnector(Devices devices, Reconnect reconnect);
  ~Reconnector();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace fairdisk::attach
