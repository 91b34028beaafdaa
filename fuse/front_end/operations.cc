#include "fuse/front_end/operations.h"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <cstdint>
#include <utility>

namespace fairdisk::fuse {
namespace {

using channel::Op;

// The kernel holds back every disk's asynchronous requests once the mount has this many unanswered. It is
// the most that the protocol can say; the default of 12 would let one throttled tenant stop all others.
constexpr unsigned kMaxBackground = UINT16_MAX;

FileSystem& system_of(fuse_req_t call) { return *static_cast<FileSystem*>(::fuse_req_userdata(call)); }

OpenFile& file_of(fuse_req_t call, const fuse_file_info* info) {
  return system_of(call).open_files.use(info->fh);
}

void finish(fuse_req_t call, int error) { ::fuse_reply_err(call, error); }

// How much of a range lies within the disk.
std::uint64_t within(const OpenFile& file, std::uint64_t offset, std::uint64_t length) {
  return offset < file.size() ? std::min(length, file.size() - offset) : 0;
}

void init(void* /*system*/, fuse_conn_info* connection) {
  connection->max_background = connection->congestion_threshold = kMaxBackground;
  connection->max_write = channel::kMaxTransfer;
  // With this the kernel would take a file to be empty after O_TRUNC. Without, it asks, and learns better.
  connection->want &= ~FUSE_CAP_ATOMIC_O_TRUNC;
}

void lookup(fuse_req_t call, fuse_ino_t /*parent*/, const char* name) {
  system_of(call).directory.look_up(call, name);
}

void readdir(fuse_req_t call, fuse_ino_t /*inode*/, std::size_t size, off_t after, fuse_file_info* /*info*/) {
  system_of(call).directory.list(call, size, after);
}

// `dd conv=sparse` extends a file over a hole at its end only if it seems too short.
void getattr(fuse_req_t call, fuse_ino_t inode, fuse_file_info* /*info*/) {
  std::optional<struct stat> status = system_of(call).directory.attributes(inode);
  if (!status) return finish(call, ENOENT);
  if (const OpenFile* file = system_of(call).open_files.just_opened(call, inode))
    status->st_size = static_cast<off_t>(file->apparent_size());
  ::fuse_reply_attr(call, &*status, 0);
}

// Truncation keeps the size, as O_TRUNC does on a block device. Setting the times succeeds, and changes
// nothing.
void setattr(fuse_req_t call, fuse_ino_t inode, struct stat* wanted, int fields, fuse_file_info* info) {
  if ((fields & (FUSE_SET_ATTR_MODE | FUSE_SET_ATTR_UID | FUSE_SET_ATTR_GID)) != 0)
    return finish(call, EPERM);
  const std::optional<struct stat> status = system_of(call).directory.attributes(inode);
  if (status && (fields & FUSE_SET_ATTR_SIZE) != 0 && wanted->st_size > status->st_size) {
    return finish(call, EFBIG);
  }
  if (status && (fields & FUSE_SET_ATTR_SIZE) != 0) {
    OpenFile* file =
        info != nullptr ? &file_of(call, info) : system_of(call).open_files.just_opened(call, inode);
    if (file != nullptr) return file->truncate(call, wanted->st_size, *status);
  }
  getattr(call, inode, info);
}

void open(fuse_req_t call, fuse_ino_t inode, fuse_file_info* info) {
  FileSystem& system = system_of(call);
  system.open_files.open(call, system.directory.find(inode), (info->flags & O_ACCMODE) != O_RDONLY);
}

void release(fuse_req_t call, fuse_ino_t /*inode*/, fuse_file_info* info) {
  system_of(call).open_files.close(info->fh);
  finish(call, 0);
}

void read(fuse_req_t call, fuse_ino_t /*inode*/, std::size_t size, off_t at, fuse_file_info* info) {
  OpenFile& file = file_of(call, info);
  const std::uint64_t offset = at;
  const std::uint64_t length = within(file, offset, std::min<std::uint64_t>(size, channel::kMaxTransfer));
  if (length == 0) return finish(call, 0);
  file.submit(call, {.op = Op::read, .offset = offset, .length = length});
}

// No fsync follows a synchronous write: the flag is all that we get.
void write(fuse_req_t call, fuse_ino_t /*inode*/, const char* data, std::size_t size, off_t at,
           fuse_file_info* info) {
  OpenFile& file = file_of(call, info);
  const std::uint64_t offset = at;
  const std::uint64_t length = within(file, offset, std::min<std::uint64_t>(size, channel::kMaxTransfer));
  if (length == 0) return finish(call, ENOSPC);
  file.submit(call,
              {.op = Op::write, .fua = (info->flags & O_DSYNC) != 0, .offset = offset, .length = length},
              std::as_bytes(std::span(data, length)));
}

void fsync(fuse_req_t call, fuse_ino_t /*inode*/, int /*only_data*/, fuse_file_info* info) {
  file_of(call, info).submit(call, {.op = Op::flush});
}

// A hole must read as zeros, which a trim does not promise. All of a disk is allocated from the start.
void fallocate(fuse_req_t call, fuse_ino_t /*inode*/, int mode, off_t at, off_t size, fuse_file_info* info) {
  constexpr int kZeroing = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE;
  if ((mode & ~(kZeroing | FALLOC_FL_KEEP_SIZE)) != 0) return finish(call, EOPNOTSUPP);
  OpenFile& file = file_of(call, info);
  const std::uint64_t offset = at;
  const std::uint64_t length = within(file, offset, size);
  if (std::cmp_less(length, size) && (mode & FALLOC_FL_KEEP_SIZE) == 0) return finish(call, ENOSPC);
  const std::uint64_t end = offset + length;
  const std::uint64_t gap = (mode & FALLOC_FL_KEEP_SIZE) == 0 ? file.extend(end) : end;
  const std::uint64_t start = (mode & kZeroing) != 0 ? std::min(offset, gap) : gap;
  if (start == end) return finish(call, 0);
  file.submit(call, {.op = Op::zero,
                     .offset = start,
                     .length = end - start,
                     .no_hole = (mode & FALLOC_FL_ZERO_RANGE) != 0});
}

// Disks are made and removed through the daemon.
template <typename... Arguments>
void forbid(fuse_req_t call, Arguments... /*arguments*/) {
  finish(call, EPERM);
}

}  // namespace

fuse_lowlevel_ops operations() {
  return {.init = init,
          .lookup = lookup,
          .getattr = getattr,
          .setattr = setattr,
          .mknod = forbid,
          .mkdir = forbid,
          .unlink = forbid,
          .symlink = forbid,
          .rename = forbid,
          .link = forbid,
          .open = open,
          .read = read,
          .write = write,
          .release = release,
          .fsync = fsync,
          .readdir = readdir,
          .fallocate = fallocate};
}

}  // namespace fairdisk::fuse
