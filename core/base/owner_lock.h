// Ties something to the life of a process. The owner locks one byte of a file, and its offset is the *token*.
// The kernel ends the lock with the process, and it outlasts a restart of whoever asks.
#pragma once

#include <cstdint>
#include <filesystem>

#include "core/base/fd.h"

namespace fairdisk {

class OwnerLock {
 public:
  explicit OwnerLock(const std::filesystem::path& file);
  std::int64_t token() const { return token_; }

  static void create_file(const std::filesystem::path& file);
  static bool is_held(const std::filesystem::path& file, std::int64_t token);

 private:
  Fd file_;
  std::int64_t token_;
};

}  // namespace fairdisk
