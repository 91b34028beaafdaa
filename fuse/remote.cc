#include "fuse/remote.h"

#include <poll.h>
#include <sys/socket.h>

#include <array>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/unix_socket.h"

namespace fairdisk::fuse {
namespace {

using std::chrono::milliseconds;

// The front end never blocks, so it is stuck if it has not reported by now.
constexpr milliseconds kReportWait{10'000};

// Ample for an unmount or an exit, and small beside the 5 s in which the daemon stops.
constexpr milliseconds kPartingWait{500};

constexpr milliseconds kForever{-1};

// A hang-up counts, whatever the `events`.
bool wait_for(const Fd& socket, short events, milliseconds timeout) {
  pollfd entry{.fd = socket.get(), .events = events};
  while (::poll(&entry, 1, static_cast<int>(timeout.count())) < 0 && errno == EINTR) continue;
  return entry.revents != 0;
}

}  // namespace

// One that is leaving unmounts before it hangs up, so its place is free when this finds none.
std::unique_ptr<Remote> Remote::adopt(const config::RunDir& run_dir) {
  while (Fd socket = connect_unix(run_dir.fuse_socket(), SOCK_SEQPACKET)) {
    auto remote = std::make_unique<Remote>(std::move(socket));
    if (remote->await_report()) return remote;
  }
  return nullptr;
}

std::unique_ptr<Remote> Remote::launch(const std::filesystem::path& program, const config::RunDir& run_dir,
                                       const std::filesystem::path& mount) {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw SystemError("cannot make a socket for the FUSE front end");
  }
  Fd theirs(ends[1]);
  auto remote = std::make_unique<Remote>(Fd(ends[0]));
  remote->child_.emplace(program, std::vector{absolute(run_dir.path()).native(), absolute(mount).native()},
                         Streams{.in = theirs.get()});
  theirs.reset();
  if (!remote->await_report()) throw Error("the FUSE front end ended as it started; the log may say why");
  return remote;
}

Remote::~Remote() {
  if (!child_) return;
  const std::optional<ExitStatus> status = child_->wait(parted_ ? milliseconds{} : kPartingWait);
  if (status && status->signal != 0) log::warn("the FUSE front end {}", status->text());
  child_->release();
}

bool Remote::tell(const Order& order) {
  send_order(socket_.get(), order);
  return await_report();
}

bool Remote::await_report() {
  if (!wait_for(socket_, POLLIN, kReportWait)) {
    part();  // or its late report would pass for the next one
    throw Error("the FUSE front end does not answer; if it stays so, kill it, and another will be started");
  }
  const std::optional<std::filesystem::path> directory = receive_report(socket_.get());
  if (directory) directory_ = *directory;
  return directory.has_value();
}

void Remote::part() {
  parted_ = true;
  ::shutdown(socket_.get(), SHUT_WR);
  wait_for(socket_, 0, kPartingWait);
  ::shutdown(socket_.get(), SHUT_RDWR);
}

void Remote::await_end() const { wait_for(socket_, 0, kForever); }

}  // namespace fairdisk::fuse
