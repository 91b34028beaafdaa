#pragma once

#include <filesystem>
#include <future>
#include <memory>
#include <vector>

#include "fuse/front_end/operations.h"

namespace fairdisk::fuse {

// The connection to the kernel, mounted for as long as this lives.
class Mount {
 public:
  // Throws Error.
  Mount(const std::filesystem::path& directory, FileSystem& system);
  Mount(const Mount&) = delete;
  ~Mount();

  int fd() const { return ::fuse_session_fd(session_.get()); }
  bool ended() const { return ::fuse_session_exited(session_.get()) != 0; }  // someone has unmounted it

  // Starts on a batch of the kernel's requests. True if more may wait.
  bool serve();

  // The kernel cuts asynchronous reads off at the size that it last heard of.
  void announce_size(const Node& node);

 private:
  FileSystem& system_;
  std::unique_ptr<fuse_session, decltype(&::fuse_session_destroy)> session_;
  fuse_buf buffer_{};  // libfuse allocates its memory
  std::vector<std::future<void>> announcements_;
};

}  // namespace fairdisk::fuse
