#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <ctime>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/base/fault_log.h"
#include "core/channel/quota.h"
#include "fuse/file.h"
#include "fuse/front_end/libfuse.h"

namespace fairdisk::fuse {

// A file, and what its open files have in common.
struct Node {
  File file;
  fuse_ino_t inode = 0;
  std::uint32_t opens = 0;
  std::uint64_t written_until = 0;      // through any of those, since the last truncation
  std::uint32_t requests = 0;           // at the engine, or in a backlog
  std::optional<channel::Quota> quota;  // while there are opens
  FaultLog faults{log::Level::warn};
};

// The mount's only directory. An inode number belongs to one disk for good, so nothing that the kernel
// remembers can lead to a later disk of the same name.
class Directory {
 public:
  // Returns the nodes whose size has changed.
  std::vector<const Node*> replace(const std::vector<File>& files);

  std::shared_ptr<Node> find(fuse_ino_t inode) const;
  std::optional<struct stat> attributes(fuse_ino_t inode) const;

  // These answer the kernel.
  void look_up(fuse_req_t call, const char* name) const;
  void list(fuse_req_t call, std::size_t size, off_t after) const;

 private:
  std::map<fuse_ino_t, std::shared_ptr<Node>> by_inode_;
  std::map<std::string, std::shared_ptr<Node>, std::less<>> by_name_;
  fuse_ino_t last_inode_ = FUSE_ROOT_ID + 1;  // inodes serve as offsets in a listing, after "." and ".."
  std::time_t mounted_ = std::time(nullptr);
};

}  // namespace fairdisk::fuse
