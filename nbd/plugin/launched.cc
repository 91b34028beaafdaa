#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <mutex>
#include <string_view>
#include <utility>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/unix_socket.h"
#include "core/channel/quota.h"
#include "nbd/endless_export.h"
#include "nbd/plugin/mode.h"
#include "nbd/workers.h"

namespace fairdisk::nbd {
namespace {

// nbdkit points standard input at /dev/null, so we keep a copy of the socket until the process ends.
int client_socket = -1;

// Without its client this process has no purpose, and it holds nothing that needs an orderly end.
void leave_if_client_gone() {
  if (hung_up(client_socket)) std::_Exit(EXIT_SUCCESS);
}

// Takes nbdkit's lines into our log. Nearly all are about what a client did wrong, which it can repeat with
// every request or connection, so a disk has only so many.
struct Relay {
  void pass_on(std::string_view line) const {
    using LogVerdict = channel::Quota::LogVerdict;
    const LogVerdict verdict = quota.count_log_line();
    if (verdict == LogVerdict::dropped) return;
    constexpr std::string_view kLevel = "error: ";  // after "nbdkit: PLUGIN[THREAD]: "
    if (const auto at = line.find(kLevel); at != std::string_view::npos)
      line.remove_prefix(at + kLevel.size());
    if (line.ends_with('\n')) line.remove_suffix(1);
    log::warn("disk {}: nbdkit: {}{}", disk, line,
              verdict == LogVerdict::allowed ? "" : " (more such lines may be left out)");
  }

  std::string disk;
  const channel::Quota& quota;
};

// When a client dies, nbdkit logs an error for each reply that it cannot send, and some versions then
// fail an assertion. All of that is written to stderr first, so this is the one place to get ahead of it.
ssize_t write_log(void* relay, const char* text, std::size_t size) {
  leave_if_client_gone();
  // The same assertion fails after nbdkit has dropped a client, and has logged why.
  const std::string_view line(text, size);
  if (line.find("raw_send_socket: Assertion") != std::string_view::npos) std::_Exit(EXIT_SUCCESS);
  static_cast<const Relay*>(relay)->pass_on(line);
  // After these nbdkit has given the client up. But 1.42 closes only one of its two descriptors for the
  // socket, and goes on reading the other, so the client would wait for ever.
  for (const std::string_view fatal : {"'magic' field is incorrect", "too large to skip"}) {
    if (line.find(fatal) != std::string_view::npos) std::_Exit(EXIT_SUCCESS);
  }
  return static_cast<ssize_t>(size);
}

// Returns the stream that it has replaced.
FILE* filter_log(Relay& relay) {
  FILE* filtered = ::fopencookie(&relay, "w", {.write = write_log});
  if (!filtered) throw SystemError("cannot open the log");
  ::setlinebuf(filtered);
  return std::exchange(stderr, filtered);
}

class Launched final : public Mode {
 public:
  explicit Launched(OneDisk disk) : disk_(std::move(disk)), quota_(disk_.engine_socket, disk_.uuid) {
    client_socket = ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (client_socket < 0) throw SystemError("cannot keep the client's socket");
    log_ = filter_log(relay_);
    ::alarm(disk_.handshake_s);  // it ends us, and the launcher says why
  }

  ~Launched() override { stderr = log_; }

  // nbdkit asks to die with its parent, and we must outlive the engine. On a signal it would answer
  // ESHUTDOWN, which costs a file system its journal. If it just dies, an attached device gets another
  // connection.
  void after_fork() override {
    ::prctl(PR_SET_PDEATHSIG, 0);
    for (const int number : {SIGHUP, SIGINT, SIGQUIT, SIGTERM}) std::signal(number, SIG_DFL);
  }

  // The client has asked about the disk, and has yet to open it. Or it has left, and we end before the alarm.
  void closed() override {
    if (disk_.handshake_s == 0) return;
    const auto spent =
        std::chrono::floor<std::chrono::seconds>(std::chrono::steady_clock::now() - started_).count();
    leave_if_client_gone();
    ::alarm(static_cast<unsigned>(std::max<std::int64_t>(disk_.handshake_s - spent, 1)));
    if (spent > disk_.handshake_s && ++late_closes_ > 1) std::raise(SIGALRM);
  }

  std::vector<std::string> exports() override { return {disk_.name}; }

  std::unique_ptr<channel::Client> open(const std::string& export_name, channel::Intent intent) override {
    if (!export_name.empty() && export_name != disk_.name && export_name != kEndlessExport) {
      throw Error(
          fmt::format("the socket of disk {} has no other export; ask for the default one", disk_.name));
    }
    ::alarm(0);  // nbdkit comes here only after TLS, where that is required
    return std::make_unique<channel::Client>(channel::ClientOptions{
        .engine_socket = disk_.engine_socket,
        .disk = disk_.uuid,
        .slots = kWorkers,
        .window = kWorkers,
        .reconnect = disk_.reconnect,
        .intent = intent,
        .client_socket = client_socket,
        .on_end = [this](const std::string& why) { end(why); },
    });
  }

  // Only our end gives nbdkit's buffers back.
  void buffers_grew(std::uint64_t bytes) override {
    const std::lock_guard lock(charging_);
    if (quota_.charge(bytes)) return;
    end(
        fmt::format("the disk's requests have reached their limit of {}MiB of memory; use fewer connections, "
                    "or smaller requests",
                    channel::most_buffer_bytes() / kMiB));
  }

 private:
  // nbdkit itself would notice nothing while all its workers wait for the engine.
  [[noreturn]] void end(const std::string& why) const {
    leave_if_client_gone();
    log::error("disk {}: closing a connection: {}", disk_.name, why);
    std::_Exit(EXIT_FAILURE);
  }

  OneDisk disk_;
  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  int late_closes_ = 0;  // one is the end of a long connection; more are a client that only ever asks
  std::mutex charging_;
  channel::Quota quota_;
  Relay relay_{disk_.name, quota_};
  FILE* log_ = nullptr;
};

}  // namespace

std::unique_ptr<Mode> launched_mode(OneDisk disk) { return std::make_unique<Launched>(std::move(disk)); }

}  // namespace fairdisk::nbd
