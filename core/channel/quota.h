#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <set>

#include "core/base/fd.h"
#include "core/base/sizes.h"
#include "core/base/uuid.h"

namespace fairdisk::channel {

// For the buffers of one disk's requests, in all of its front ends together: a quarter of the host's memory,
// within bounds. Four connections with the deepest queue of the largest requests that NBD advises need 6 GiB;
// a mounted file system needs megabytes.
std::uint64_t most_buffer_bytes(std::uint64_t host_memory);
std::uint64_t most_buffer_bytes();  // on this host

// What the front ends of one disk use together: memory, and lines of the log.
//
// They are processes that die without notice and outlive the engine, so the kernel keeps the books: each
// locked byte of the disk's quota file stands for some memory. Without that file nothing is refused.
class Quota {
 public:
  // The daemon makes the file for as long as the disk is served.
  static void create(const std::filesystem::path& engine_socket, const Uuid& disk);
  static void remove(const std::filesystem::path& engine_socket, const Uuid& disk);

  Quota(const std::filesystem::path& engine_socket, const Uuid& disk);

  // For one thread at a time. False, with nothing charged, if the disk would pass most_buffer_bytes().
  [[nodiscard]] bool charge(std::uint64_t bytes);
  void refund(std::uint64_t bytes);

  // Whether a line about the disk may be logged now. `last` is for one that uses up the allowance.
  enum class LogVerdict : std::uint8_t { allowed, last, dropped };
  LogVerdict count_log_line() const;

 private:
  bool lock(short type, std::uint32_t unit) const;
  void unlock_surplus();

  Fd file_;
  std::uint64_t bytes_ = 0;
  std::set<std::uint32_t> units_;  // that we have locked
  std::chrono::steady_clock::time_point full_until_;
};

}  // namespace fairdisk::channel
