#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <set>
#include <unordered_map>
#include <vector>

#include "fuse/front_end/open_file.h"

namespace fairdisk::fuse {

// All open files, by the handle that the kernel and the poller know them by.
class OpenFiles {
 public:
  // The poller's keys below this are free for others.
  static constexpr std::uint64_t kFirstHandle = 16;

  OpenFiles(Poller& poller, std::filesystem::path engine_socket)
      : poller_(poller), engine_socket_(std::move(engine_socket)) {}

  // For files that are opened from now on.
  void set_reconnect(std::chrono::milliseconds reconnect) { reconnect_ = reconnect; }

  void open(fuse_req_t call, const std::shared_ptr<Node>& node, bool for_writing);
  void close(std::uint64_t handle);
  void close_all();

  // Neither fstat nor the truncation for O_TRUNC names a handle. This is the calling thread's latest for
  // writing.
  OpenFile* just_opened(fuse_req_t call, fuse_ino_t inode);

  // For a request. The next ring() tells the engine of all that were submitted.
  OpenFile& use(std::uint64_t handle);
  void ring();

  void advance(std::uint64_t handle);  // the poller has named it

  // While any waits for an engine, call retry() at least every channel::kRetryPause.
  bool any_waiting() const { return !waiting_.empty(); }
  void retry();

  bool any_alive() const;

 private:
  Poller& poller_;
  std::filesystem::path engine_socket_;
  std::chrono::milliseconds reconnect_{};
  std::unordered_map<std::uint64_t, OpenFile> files_;
  std::map<std::uint64_t, std::pair<pid_t, fuse_ino_t>> writers_;  // by handle: who opened what
  std::uint64_t next_handle_ = kFirstHandle;
  std::vector<OpenFile*> used_;  // since the last ring()
  std::set<std::uint64_t> waiting_;
  std::chrono::steady_clock::time_point next_retry_;
};

}  // namespace fairdisk::fuse
