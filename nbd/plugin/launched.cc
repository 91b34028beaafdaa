#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <string_view>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "nbd/endless_export.h"
#include "nbd/plugin/mode.h"
#include "nbd/plugin/sdk.h"
#include "nbd/workers.h"

namespace fairdisk::nbd {
namespace {

// nbdkit points standard input at /dev/null, so we keep a copy of the socket until the process ends.
int client_socket = -1;

// Without its client this process has no purpose, and it holds nothing that needs an orderly end.
void leave_if_client_gone() {
  if (hung_up(client_socket)) ::_exit(EXIT_SUCCESS);
}

// When a client dies, nbdkit logs an error for each reply that it cannot send, and some versions then
// fail an assertion. All of that is written to stderr first, so this is the one place to get ahead of it.
ssize_t write_log(void*, const char* text, std::size_t size) {
  leave_if_client_gone();
  // The same assertion fails after nbdkit has dropped a client, and has logged why.
  const std::string_view line(text, size);
  if (line.find("raw_send_socket: Assertion") != std::string_view::npos) ::_exit(EXIT_SUCCESS);
  return ::write(STDERR_FILENO, text, size);
}

void filter_log() {
  FILE* filtered = ::fopencookie(nullptr, "w", {.write = write_log});
  if (!filtered) throw SystemError("cannot open the log");
  ::setlinebuf(filtered);
  stderr = filtered;
}

class Launched final : public Mode {
 public:
  explicit Launched(OneDisk disk) : disk_(std::move(disk)) {
    client_socket = ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0);
    if (client_socket < 0) throw SystemError("cannot keep the client's socket");
    filter_log();
    std::signal(SIGALRM, [](int) { ::_exit(EXIT_SUCCESS); });
    ::alarm(disk_.handshake_s);
  }

  // nbdkit asks to die with its parent, and we must outlive the engine.
  void after_fork() override { ::prctl(PR_SET_PDEATHSIG, 0); }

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

 private:
  // nbdkit itself would notice nothing while all its workers wait for the engine.
  [[noreturn]] void end(const std::string& why) const {
    leave_if_client_gone();
    nbdkit_error("disk %s: closing a connection: %s", disk_.name.c_str(), why.c_str());
    ::_exit(EXIT_FAILURE);
  }

  OneDisk disk_;
};

}  // namespace

std::unique_ptr<Mode> launched_mode(OneDisk disk) { return std::make_unique<Launched>(std::move(disk)); }

}  // namespace fairdisk::nbd
