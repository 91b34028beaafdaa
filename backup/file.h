#pragma once

#include <sys/stat.h>

#include <filesystem>
#include <string>

#include "backup/blocks.h"
#include "core/base/fd.h"

namespace fairdisk::backup {

// A file or pipe. Each call does all that it is asked, or throws an Error that names it.
class File {
 public:
  File(const std::filesystem::path& path, int flags);  // what it creates is for its owner alone
  static File standard_input();
  static File standard_output();

  const std::string& name() const { return name_; }
  int fd() const { return fd_.get(); }
  struct stat status() const;
  std::uint64_t size() const;  // of a block device too

  // These two give less only at the end of the file.
  std::size_t read(std::span<std::byte> into) const;
  std::size_t read_at(std::uint64_t offset, std::span<std::byte> into) const;
  std::uint64_t next_data(std::uint64_t offset) const;  // that is no hole, or UINT64_MAX

  void write(Bytes bytes) const;
  void write_at(std::uint64_t offset, Bytes bytes) const;
  void zero(std::uint64_t offset, std::uint64_t length) const;  // as a hole, where there are such
  void resize(std::uint64_t size) const;
  void sync() const;

  // Waits for what the last call has begun to write out, begins the rest, and frees the clean page cache.
  void write_back() const;

  void check(bool succeeded, const char* action) const;  // of a system call

 private:
  File(Fd fd, std::string name) : fd_(std::move(fd)), name_(std::move(name)) {}

  Fd fd_;
  std::string name_;
};

template <typename Plain>
std::span<std::byte> bytes_of(Plain& plain) {
  return std::as_writable_bytes(std::span(&plain, 1));
}

}  // namespace fairdisk::backup
