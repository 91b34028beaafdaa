#pragma once

#include <sys/stat.h>

#include <atomic>
#include <cstdint>

#include "core/store/device.h"

namespace fairdisk::store {

// Notices when a pool's file is no longer the one that the next start would open. Writes to it still succeed,
// but nothing may then be called durable. For any thread: a look is a few system calls that never wait.
class FileWatch {
 public:
  explicit FileWatch(const DeviceTraits& device);

  void expect_size(std::uint64_t bytes) { least_size_ = bytes; }

  // "has been deleted", for example, or null. A fault is for good.
  const char* fault();

 private:
  const char* look() const;

  const std::filesystem::path path_;
  const int fd_;  // -1 for a block device
  std::atomic<std::uint64_t> least_size_ = 0;
  std::atomic<const char*> fault_ = nullptr;
};

}  // namespace fairdisk::store
