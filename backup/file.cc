#include "backup/file.h"

#include <fcntl.h>
#include <fmt/core.h>

#include "core/base/error.h"

namespace fairdisk::backup {
namespace {

// Repeats a transfer, which is told how much is done, until all is or it gives nothing.
template <typename Transfer>
std::size_t in_full(const File& file, const char* action, std::size_t size, const Transfer& transfer) {
  std::size_t done = 0;
  for (ssize_t moved = 1; done < size && moved > 0; done += static_cast<std::size_t>(moved)) {
    moved = TEMP_FAILURE_RETRY(transfer(done));
    file.check(moved >= 0, action);
  }
  return done;
}

off_t as_offset(std::uint64_t offset) { return static_cast<off_t>(offset); }

}  // namespace

File::File(const std::filesystem::path& path, int flags) : name_(path.native()) {
  fd_.reset(::open(path.c_str(), flags | O_CLOEXEC, S_IRUSR | S_IWUSR));
  check(static_cast<bool>(fd_), (flags & O_CREAT) != 0 ? "create" : "open");
}

File File::standard_input() { return {Fd(::dup(STDIN_FILENO)), "standard input"}; }
File File::standard_output() { return {Fd(::dup(STDOUT_FILENO)), "standard output"}; }

void File::check(bool succeeded, const char* action) const {
  if (const int code = errno; !succeeded) throw SystemError(fmt::format("cannot {} {}", action, name_), code);
}

struct stat File::status() const {
  struct stat found{};
  check(::fstat(fd(), &found) == 0, "look at");
  return found;
}

std::uint64_t File::size() const {
  const off_t end = ::lseek(fd(), 0, SEEK_END);
  check(end >= 0, "find the size of");
  return static_cast<std::uint64_t>(end);
}

std::size_t File::read(std::span<std::byte> into) const {
  return in_full(*this, "read", into.size(),
                 [&](std::size_t done) { return ::read(fd(), &into[done], into.size() - done); });
}

std::size_t File::read_at(std::uint64_t offset, std::span<std::byte> into) const {
  return in_full(*this, "read", into.size(), [&](std::size_t done) {
    return ::pread(fd(), &into[done], into.size() - done, as_offset(offset + done));
  });
}

// A block device cannot tell.
std::uint64_t File::next_data(std::uint64_t offset) const {
  const off_t found = ::lseek(fd(), as_offset(offset), SEEK_DATA);
  if (found >= 0) return static_cast<std::uint64_t>(found);
  return errno == ENXIO ? UINT64_MAX : offset;
}

void File::write(Bytes bytes) const {
  in_full(*this, "write to", bytes.size(),
          [&](std::size_t done) { return ::write(fd(), &bytes[done], bytes.size() - done); });
}

void File::write_at(std::uint64_t offset, Bytes bytes) const {
  in_full(*this, "write to", bytes.size(), [&](std::size_t done) {
    return ::pwrite(fd(), &bytes[done], bytes.size() - done, as_offset(offset + done));
  });
}

void File::zero(std::uint64_t offset, std::uint64_t length) const {
  if (::fallocate(fd(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, as_offset(offset), as_offset(length)) ==
      0)
    return;
  check(errno == EOPNOTSUPP, "write to");
  for (std::uint64_t done = 0; done < length; done += kLargestChunk) {
    write_at(offset + done, zeros().first(std::min(kLargestChunk, length - done)));
  }
}

void File::resize(std::uint64_t size) const { check(::ftruncate(fd(), as_offset(size)) == 0, "resize"); }

void File::sync() const { check(::fsync(fd()) == 0, "write to"); }

void File::write_back() const {
  check(::sync_file_range(fd(), 0, 0, SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE) == 0, "write to");
  ::posix_fadvise(fd(), 0, 0, POSIX_FADV_DONTNEED);
}

}  // namespace fairdisk::backup
