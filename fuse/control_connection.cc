#include "fuse/control_connection.h"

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
constexpr milliseconds kHangUpWait{500};

constexpr milliseconds kForever{-1};

// A hang-up counts, whatever the `events`.
bool wait_for(const Fd& socket, short events, milliseconds timeout) {
  pollfd entry{.fd = socket.get(), .events = events};
  while (::poll(&entry, 1, static_cast<int>(timeout.count())) < 0 && errno == EINTR) continue;
  return entry.revents != 0;
}

}  // namespace

// One that is leaving unmounts before it hangs up, so its place is free when this finds none.
std::unique_ptr<ControlConnection> ControlConnection::adopt(const config::RunDir& run_dir) {
  while (Fd socket = connect_unix(run_dir.fuse_socket(), SOCK_SEQPACKET)) {
    auto connection = std::make_unique<ControlConnection>(std::move(socket));
    if (connection->await_report()) return connection;
  }
  return nullptr;
}

std::unique_ptr<ControlConnection> ControlConnection::launch(const std::filesystem::path& program,
                                                             const config::RunDir& run_dir,
                                                             const std::filesystem::path& mount) {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0) {
    throw SystemError("cannot make a socket for the FUSE front end");
  }
  Fd theirs(ends[1]);
  auto connection = std::make_unique<ControlConnection>(Fd(ends[0]));
  connection->child_.emplace(program,
                             std::vector{absolute(run_dir.path()).native(), absolute(mount).native()},
                             Streams{.in = theirs.get()});
  theirs.reset();
  if (!connection->await_report()) throw Error("the FUSE front end ended as it started; the log may say why");
  return connection;
}

ControlConnection::~ControlConnection() {
  if (!child_) return;
  const std::optional<ExitStatus> status = child_->wait(hung_up_ ? milliseconds{} : kHangUpWait);
  if (status && status->signal != 0) log::warn("the FUSE front end {}", status->text());
  child_->release();
}

bool ControlConnection::call(const Command& command) {
  send_command(socket_.get(), command);
  return await_report();
}

bool ControlConnection::await_report() {
  if (!wait_for(socket_, POLLIN, kReportWait)) {
    hang_up();  // or its late report would pass for the next one
    throw Error("the FUSE front end does not answer; if it stays so, kill it, and another will be started");
  }
  const std::optional<std::filesystem::path> directory = receive_report(socket_.get());
  if (directory) directory_ = *directory;
  return directory.has_value();
}

void ControlConnection::hang_up() {
  hung_up_ = true;
  ::shutdown(socket_.get(), SHUT_WR);
  wait_for(socket_, 0, kHangUpWait);
  ::shutdown(socket_.get(), SHUT_RDWR);
}

void ControlConnection::await_end() const { wait_for(socket_, 0, kForever); }

}  // namespace fairdisk::fuse
