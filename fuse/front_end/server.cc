#include "fuse/front_end/server.h"

#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>

#include <csignal>

#include "core/base/log.h"

namespace fairdisk::fuse {
namespace {

// Batches to serve before a command: the kernel's whole queue, yet busy tenants cannot put the command off.
constexpr int kCatchUpBatches = 1024;

Fd catch_ending_signals() {
  sigset_t signals;
  ::sigemptyset(&signals);
  ::sigaddset(&signals, SIGTERM);
  ::sigaddset(&signals, SIGINT);
  ::sigprocmask(SIG_BLOCK, &signals, nullptr);
  return Fd(::signalfd(-1, &signals, SFD_CLOEXEC));
}

}  // namespace

Server::Server(const config::RunDir& run_dir, const std::filesystem::path& directory, Fd& daemon)
    : directory_(directory),
      daemon_(daemon),
      signals_(catch_ending_signals()),
      listener_(run_dir.fuse_socket(), SOCK_SEQPACKET),
      system_{{}, {poller_, run_dir.engine_socket()}},
      mount_(directory, system_) {
  poller_.watch(mount_.fd(), kKernel);
  poller_.watch(listener_.fd(), kListener);
  poller_.watch(signals_.get(), kSignals);
  greet();
}

void Server::run() {
  OpenFiles& files = system_.open_files;
  while (!stopped_ && !mount_.ended() && (daemon_ || files.any_alive())) {
    const auto timeout = files.any_waiting() ? std::optional(channel::kRetryPause) : std::nullopt;
    for (const epoll_event& event : poller_.wait(timeout)) handle(event.data.u64);
    files.retry();
  }
}

void Server::handle(std::uint64_t key) {
  if (stopped_) return;
  switch (key) {
    case kKernel: mount_.serve(); break;
    case kListener: accept(); break;
    case kDaemon: take_command(); break;
    case kSignals: stopped_ = true; break;
    default: system_.open_files.advance(key);
  }
}

// Only one daemon can hold the run directory, so a new caller means that the last one has gone.
void Server::accept() {
  try {
    Fd caller = listener_.accept();
    if (!caller) return;
    daemon_ = std::move(caller);
    greet();
  } catch (const SystemError& error) {
    log::debug("{}", error.what());  // out of descriptors: the caller stays in line
  }
}

void Server::greet() {
  poller_.watch(daemon_.get(), kDaemon);
  report_mount(daemon_.get(), directory_);
}

void Server::take_command() {
  if (pollfd entry{.fd = daemon_.get(), .events = POLLIN}; ::poll(&entry, 1, 0) <= 0) return;  // a new daemon
  catch_up();
  try {
    const std::optional<Command> command = receive_command(daemon_.get());
    if (command && !command->stop) return execute(*command);
    stopped_ = command || !system_.open_files.any_alive();
    if (!stopped_) daemon_.reset();
  } catch (const Error& error) {
    report_failure(daemon_.get(), error.what());
  }
}

void Server::execute(const Command& command) {
  system_.open_files.set_reconnect(command.reconnect);
  for (const Node* node : system_.directory.replace(command.files)) mount_.announce_size(*node);
  report_mount(daemon_.get(), directory_);
}

// The kernel tells us of a close() only after it has returned, and the daemon may have heard of it first.
void Server::catch_up() {
  for (int batch = 0; batch < kCatchUpBatches && mount_.serve(); ++batch) continue;
}

}  // namespace fairdisk::fuse
