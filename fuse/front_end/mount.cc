#include "fuse/front_end/mount.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <array>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <string>

#include "core/base/error.h"
#include "core/base/log.h"
#include "fuse/mount_point.h"

namespace fairdisk::fuse {
namespace {

// A batch shares one doorbell. It ends soon enough that the engine has work while we fetch more, and that
// answers do not wait long.
constexpr int kBatchRequests = 64;
constexpr std::uint64_t kBatchBytes = 512 * kKiB;

// Announcing a size takes microseconds. If it is held up, then only after the size has changed.
constexpr std::chrono::milliseconds kAnnouncementWait{200};

// fusermount3 refuses the whole mount to a user who asks for allow_other without leave.
bool may_allow_others() {
  if (::geteuid() == 0) return true;
  std::ifstream settings("/etc/fuse.conf");
  for (std::string word, rest; settings >> word; std::getline(settings, rest)) {
    if (word == "user_allow_other") return true;
  }
  return false;
}

// libfuse would print its lines itself, with no level.
void relay_log(fuse_log_level level, const char* format, va_list arguments) {
  std::array<char, 512> text{};
  std::vsnprintf(text.data(), text.size(), format, arguments);
  std::string_view line(text.data());
  if (line.ends_with('\n')) line.remove_suffix(1);
  log::write(level <= FUSE_LOG_ERR ? log::Level::error : log::Level::warn, line);
}

fuse_session* new_session(FileSystem& system) {
  ::fuse_set_log_func(relay_log);
  std::string program = "fairdisk";
  std::string options = "-ofsname=fairdisk,subtype=fairdisk,default_permissions,noatime,noexec";
  if (may_allow_others()) options += ",allow_other";
  std::array<char*, 2> words{program.data(), options.data()};
  fuse_args arguments = FUSE_ARGS_INIT(words.size(), words.data());
  const fuse_lowlevel_ops handlers = operations();
  fuse_session* session = ::fuse_session_new(&arguments, &handlers, sizeof(handlers), &system);
  ::fuse_opt_free_args(&arguments);
  return session;
}

}  // namespace

Mount::Mount(const std::filesystem::path& directory, FileSystem& system)
    : system_(system), session_(new_session(system), ::fuse_session_destroy) {
  prepare_mount_point(directory);
  if (!session_ || ::fuse_session_mount(session_.get(), directory.c_str()) != 0) {
    throw Error(fmt::format(
        "cannot mount on {}: that takes access to /dev/fuse and, for users other than root, fusermount3 "
        "(on Debian: apt-get install fuse3) and a directory of their own",
        directory.native()));
  }
  ::fcntl(fd(), F_SETFL, O_NONBLOCK);
}

Mount::~Mount() {
  system_.open_files.close_all();  // their replies need the session
  announcements_.clear();
  ::fuse_session_unmount(session_.get());
  std::free(buffer_.mem);
}

bool Mount::serve() {
  int size = 1;
  std::uint64_t bytes = 0;
  for (int count = 0; count < kBatchRequests && bytes < kBatchBytes; ++count, bytes += size) {
    size = ::fuse_session_receive_buf(session_.get(), &buffer_);
    if (size <= 0) break;
    ::fuse_session_process_buf(session_.get(), &buffer_);
  }
  system_.open_files.ring();
  if (size < 0 && size != -EAGAIN && size != -EINTR) throw SystemError("cannot read from /dev/fuse", -size);
  return size > 0;
}

// The kernel ignores a size in attributes that have raced with a write, so we store the file's last byte
// in its cache instead. A lone byte never makes a page valid, and nobody will read it. But the page may be
// locked by a read that waits for this thread, so another must do it.
void Mount::announce_size(const Node& node) {
  std::erase_if(announcements_, [](const std::future<void>& one) {
    return one.wait_for(std::chrono::seconds{}) == std::future_status::ready;
  });
  const auto store = [session = session_.get(), inode = node.inode, size = node.file.size] {
    char zero = 0;
    fuse_bufvec last{.count = 1, .buf = {{.size = 1, .mem = &zero}}};
    ::fuse_lowlevel_notify_store(session, inode, static_cast<off_t>(size - 1), &last, {});
  };
  announcements_.emplace_back(std::async(std::launch::async, store)).wait_for(kAnnouncementWait);
}

}  // namespace fairdisk::fuse
