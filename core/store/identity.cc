#include "core/store/identity.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>

#include <boost/crc.hpp>
#include <fstream>

namespace fairdisk::store {
namespace {

// The first of these that a device, or the drive of a partition, has.
std::string block_identity(const struct statx& device) {
  const std::string place = fmt::format("/sys/dev/block/{}:{}", device.stx_rdev_major, device.stx_rdev_minor);
  for (const char* level : {"/", "/../"}) {
    for (const char* name : {"dm/uuid", "md/uuid", "loop/backing_file", "wwid", "device/wwid", "serial"}) {
      if (std::string line; std::getline(std::ifstream(place + level + name), line) && !line.empty())
        return line;
    }
  }
  return "block";
}

}  // namespace

// A file that is moved within its file system keeps its time of birth. Device numbers change between boots.
std::string device_identity(const std::filesystem::path& path) {
  struct statx status{};
  ::statx(AT_FDCWD, path.c_str(), 0, STATX_TYPE | STATX_BTIME, &status);
  std::string text = path;
  if (S_ISBLK(status.stx_mode)) {
    text = block_identity(status);
  } else if ((status.stx_mask & STATX_BTIME) != 0) {
    text = fmt::format("{}.{}", status.stx_btime.tv_sec, status.stx_btime.tv_nsec);
  }
  boost::crc_32_type digest;
  digest.process_bytes(text.data(), text.size());
  return fmt::format("{:08x}", digest.checksum());
}

bool is_in_memory(const std::filesystem::path& path) {
  std::error_code missing;
  const std::filesystem::file_status status = std::filesystem::status(path, missing);
  if (exists(status) && !is_regular_file(status)) return false;
  struct statfs system{};
  return ::statfs((exists(status) ? path : path.parent_path()).c_str(), &system) == 0 &&
         (system.f_type == TMPFS_MAGIC || system.f_type == RAMFS_MAGIC);
}

}  // namespace fairdisk::store
