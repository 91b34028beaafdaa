#include "attach/keeper.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/socket.h>

#include <array>
#include <csignal>

#include "core/base/error.h"
#include "core/base/fault_log.h"
#include "core/base/tool.h"
#include "core/base/unix_socket.h"

namespace fairdisk::attach {
namespace {

using std::chrono::milliseconds;

// A keeper never blocks, so it is stuck if it has not answered by now.
constexpr milliseconds kAnswerTimeout{10'000};

// Between starts, so that a keeper that cannot live costs little.
constexpr milliseconds kRestartPause{200};

constexpr milliseconds kDismissal{-1};

bool await_input(int socket, milliseconds timeout) {
  pollfd entry{.fd = socket, .events = POLLIN};
  while (::poll(&entry, 1, static_cast<int>(timeout.count())) < 0 && errno == EINTR) continue;
  return entry.revents != 0;
}

void send_timeout(const Fd& link, milliseconds timeout) {
  const std::int64_t count = timeout.count();
  send_packet(link.get(), std::as_bytes(std::span(&count, 1)));
}

// Empty if the keeper has gone.
Fd receive_connection(const Fd& link) {
  if (!await_input(link.get(), kAnswerTimeout)) throw Error("a device's keeper process does not answer");
  std::byte greeting{};
  std::optional<Packet> packet = receive_packet(link.get(), {&greeting, 1});
  if (packet && packet->size > 0 && !packet->passed)
    throw Error("cannot take over a device; raise the limit on open files");
  return packet ? std::move(packet->passed) : Fd();
}

}  // namespace

Keeper::Keeper(std::filesystem::path socket, Fd connection, milliseconds timeout)
    : Keeper(std::move(socket), std::move(connection), timeout, Fd()) {}

Keeper::Keeper(std::filesystem::path socket, Fd connection, milliseconds timeout, Fd link)
    : socket_(std::move(socket)),
      connection_(std::move(connection)),
      timeout_(timeout),
      link_(std::move(link)) {
  link_ ? send_timeout(link_, timeout_) : start();
  monitor_ = std::thread([this] { monitor(); });
}

std::unique_ptr<Keeper> Keeper::adopt(const std::filesystem::path& socket, milliseconds timeout) {
  Fd link = connect_unix(socket, SOCK_SEQPACKET);
  Fd connection = link ? receive_connection(link) : Fd();
  if (!connection) return nullptr;
  return std::unique_ptr<Keeper>(new Keeper(socket, std::move(connection), timeout, std::move(link)));
}

// A keeper that is dismissed removes its socket before it hangs up.
Keeper::~Keeper() {
  std::unique_lock lock(mutex_);
  leaving_ = true;
  if (dismissed_) await_input(link_.get(), kAnswerTimeout);
  ::shutdown(link_.get(), SHUT_RDWR);
  lock.unlock();
  monitor_.join();
  if (child_ && !dismissed_) child_->release();
}

void Keeper::dismiss() {
  const std::scoped_lock lock(mutex_);
  dismissed_ = true;
  send_timeout(link_, kDismissal);
}

void Keeper::start() {
  std::array<int, 2> ends{};
  if (::socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends.data()) != 0)
    throw SystemError("cannot make a socket");
  Fd link(ends[0]);
  Fd theirs(ends[1]);
  send_timeout(link, timeout_);  // first, since the daemon may be killed as soon as the keeper runs
  child_.emplace(kOwnProgram, std::vector<std::string>{kKeeperCommand, absolute(socket_)},
                 Streams{connection(), theirs.get(), -1});
  theirs.reset();
  if (!receive_connection(link)) throw Error("a device's keeper process ended as it started");

  const std::scoped_lock lock(mutex_);
  link_ = std::move(link);
  if (dismissed_) send_timeout(link_, kDismissal);
  if (leaving_) ::shutdown(link_.get(), SHUT_RDWR);
}

void Keeper::monitor() {
  FaultLog faults{log::Level::error};
  for (;;) {
    await_input(link_.get(), milliseconds(-1));
    if (const std::scoped_lock lock(mutex_); dismissed_ || leaving_) return;
    try {
      child_.reset();
      start();
    } catch (const Error& error) {
      faults.report("{}", error.what());
      std::this_thread::sleep_for(kRestartPause);
    }
  }
}

// It must not poll the connection: every request would wake it.
void run_keeper(const std::filesystem::path& socket) {
  ::prctl(PR_SET_NAME, "fairdisk-keeper", 0, 0, 0);
  std::filesystem::current_path("/");
  Fd daemon(::dup(STDOUT_FILENO));
  ::dup2(STDERR_FILENO, STDOUT_FILENO);
  const UnixListener listener(socket, SOCK_SEQPACKET);
  const auto greet = [&] { send_packet(daemon.get(), std::array<std::byte, 1>{}, STDIN_FILENO); };
  std::int64_t timeout = 0;
  const auto receive = [&] {
    return receive_packet(daemon.get(), std::as_writable_bytes(std::span(&timeout, 1)));
  };

  receive();  // a daemon that died with the greeting unread would reset the link, and take this with it
  greet();
  auto last_heard = std::chrono::steady_clock::now();
  while (timeout >= 0) {
    const auto left = milliseconds(timeout) -
                      std::chrono::ceil<milliseconds>(std::chrono::steady_clock::now() - last_heard);
    if (!daemon && left.count() <= 0) return;
    std::array<pollfd, 2> entries{{{daemon.get(), POLLIN}, {listener.fd(), POLLIN}}};
    ::poll(entries.data(), entries.size(),
           daemon ? -1 : static_cast<int>(std::min<std::int64_t>(left.count(), INT_MAX)));

    if (entries[0].revents != 0) {
      const std::optional<Packet> packet = receive();
      if (packet && packet->size == 0) daemon.reset();
      last_heard = std::chrono::steady_clock::now();
    } else if (Fd next = listener.accept()) {  // only one daemon can hold the run directory
      daemon = std::move(next);
      greet();
    }
  }
}

}  // namespace fairdisk::attach
