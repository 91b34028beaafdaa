#include "fuse/front_end/open_files.h"

#include <algorithm>
#include <cerrno>

#include "core/base/descriptors.h"

namespace fairdisk::fuse {
namespace {

// More than a job for each core of a large host, yet one tenant cannot use up our descriptors.
constexpr std::uint32_t kMaxOpensPerDisk = 256;

// Without spare descriptors we could take no commands, nor let the next daemon in.
bool has_room(Node& node) {
  if (node.opens >= kMaxOpensPerDisk) {
    node.faults.report("disk {}: refusing to open its file, as the limit of {} are open; close some",
                       node.file.name, kMaxOpensPerDisk);
  } else if (descriptors_are_scarce()) {
    node.faults.report("disk {}: refusing to open its file: {}", node.file.name, descriptor_shortage());
  } else {
    return true;
  }
  return false;
}

}  // namespace

void OpenFiles::open(fuse_req_t call, const std::shared_ptr<Node>& node, bool for_writing) {
  if (!node || !has_room(*node)) {
    ::fuse_reply_err(call, node ? ENFILE : ENOENT);
    return;
  }
  const std::uint64_t handle = next_handle_++;
  if (for_writing) writers_[handle] = {::fuse_req_ctx(call)->pid, node->inode};
  files_.try_emplace(handle, node, OpenFile::Opening{call, for_writing, handle}, engine_socket_, reconnect_);
  advance(handle);
}

void OpenFiles::close(std::uint64_t handle) {
  ring();
  waiting_.erase(handle);
  writers_.erase(handle);
  files_.erase(handle);
}

OpenFile* OpenFiles::just_opened(fuse_req_t call, fuse_ino_t inode) {
  const std::pair opener(::fuse_req_ctx(call)->pid, inode);
  const auto latest = std::find_if(writers_.rbegin(), writers_.rend(),
                                   [&](const auto& writer) { return writer.second == opener; });
  return latest == writers_.rend() ? nullptr : &use(latest->first);
}

void OpenFiles::close_all() {
  while (!files_.empty()) close(files_.begin()->first);
}

OpenFile& OpenFiles::use(std::uint64_t handle) {
  OpenFile& file = files_.at(handle);
  if (used_.empty() || used_.back() != &file) used_.push_back(&file);
  return file;
}

void OpenFiles::ring() {
  for (OpenFile* file : used_) file->ring();
  used_.clear();
}

void OpenFiles::advance(std::uint64_t handle) {
  const auto entry = files_.find(handle);
  if (entry == files_.end()) return;  // closed since the poller looked
  entry->second.advance(poller_);
  switch (entry->second.state()) {
    case OpenFile::State::waiting: waiting_.insert(handle); break;
    case OpenFile::State::connected:
    case OpenFile::State::broken: waiting_.erase(handle); break;
    case OpenFile::State::refused: close(handle); break;
  }
}

void OpenFiles::retry() {
  if (waiting_.empty()) return;
  const auto now = std::chrono::steady_clock::now();
  if (now < next_retry_) return;
  next_retry_ = now + channel::kRetryPause;
  for (const std::uint64_t handle : std::vector(waiting_.begin(), waiting_.end())) advance(handle);
}

bool OpenFiles::any_alive() const {
  return std::ranges::any_of(
      files_, [](const auto& entry) { return entry.second.state() != OpenFile::State::broken; });
}

}  // namespace fairdisk::fuse
