#include "fuse/front_end/directory.h"

#include <unistd.h>

#include <utility>

#include "core/channel/request.h"

namespace fairdisk::fuse {

std::vector<const Node*> Directory::replace(const std::vector<File>& files) {
  const auto before = std::exchange(by_name_, {});
  by_inode_.clear();
  std::vector<const Node*> resized;
  for (const File& file : files) {
    const auto known = before.find(file.name);
    const std::shared_ptr<Node> node = known != before.end() && known->second->file.uuid == file.uuid
                                           ? known->second
                                           : std::make_shared<Node>(Node{file, ++last_inode_});
    if (std::exchange(node->file, file).size != file.size) resized.push_back(node.get());
    by_name_[file.name] = by_inode_[node->inode] = node;
  }
  return resized;
}

std::shared_ptr<Node> Directory::find(fuse_ino_t inode) const {
  const auto entry = by_inode_.find(inode);
  return entry == by_inode_.end() ? nullptr : entry->second;
}

std::optional<struct stat> Directory::attributes(fuse_ino_t inode) const {
  struct stat status{};
  status.st_ino = inode;
  status.st_atime = status.st_mtime = status.st_ctime = mounted_;
  status.st_blksize = channel::kBufferAlignment;
  if (inode == FUSE_ROOT_ID) {
    status.st_mode = S_IFDIR | 0555;
    status.st_nlink = 2;
    status.st_uid = ::geteuid();
    status.st_gid = ::getegid();
    return status;
  }

  const std::shared_ptr<const Node> node = find(inode);
  if (!node) return std::nullopt;
  status.st_mode = S_IFREG | (node->file.permissions.mode & DEFFILEMODE);
  status.st_nlink = 1;
  status.st_uid = node->file.permissions.uid;
  status.st_gid = node->file.permissions.gid;
  status.st_size = static_cast<off_t>(node->file.size);
  status.st_blocks = status.st_size / S_BLKSIZE;
  return status;
}

// The kernel may cache neither names nor attributes. So a change shows at once, and we need not ask it to
// forget a name, which can wait for a lookup that only this thread could answer.
void Directory::look_up(fuse_req_t call, const char* name) const {
  fuse_entry_param entry{};  // inode 0 means that there is no such file
  if (const auto known = by_name_.find(name); known != by_name_.end()) {
    entry.ino = known->second->inode;
    entry.attr = attributes(entry.ino).value_or(entry.attr);
  }
  ::fuse_reply_entry(call, &entry);
}

void Directory::list(fuse_req_t call, std::size_t size, off_t after) const {
  std::vector<char> buffer(size);
  std::size_t used = 0;
  const auto add = [&](const char* name, mode_t type, fuse_ino_t inode, fuse_ino_t offset) {
    struct stat status{};
    status.st_ino = inode;
    status.st_mode = type;
    const std::size_t length = ::fuse_add_direntry(call, buffer.data() + used, size - used, name, &status,
                                                   static_cast<off_t>(offset));
    if (length > size - used) return false;
    used += length;
    return true;
  };

  if (after < 1) add(".", S_IFDIR, FUSE_ROOT_ID, 1);
  if (after < 2) add("..", S_IFDIR, FUSE_ROOT_ID, 2);
  for (auto entry = by_inode_.upper_bound(after); entry != by_inode_.end(); ++entry) {
    if (!add(entry->second->file.name.c_str(), S_IFREG, entry->first, entry->first)) break;
  }
  ::fuse_reply_buf(call, buffer.data(), used);
}

}  // namespace fairdisk::fuse
