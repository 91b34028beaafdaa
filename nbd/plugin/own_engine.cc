#include "nbd/plugin/own_engine.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>

#include <array>
#include <csignal>
#include <cstdio>

#include "core/base/error.h"
#include "core/channel/client.h"
#include "nbd/plugin/sdk.h"

namespace fairdisk::nbd {
namespace {

namespace fs = std::filesystem;
using std::chrono::milliseconds;

// Between looks for the engine's socket while it starts.
constexpr milliseconds kStartPause{10};

// The engine promises to exit within 5 s of SIGTERM.
constexpr milliseconds kStopWait{6000};

// How long another engine, which won the race to start, may take to answer after ours has given way.
constexpr milliseconds kRivalWait{500};

fs::path find_command() {
  Dl_info plugin{};
  ::dladdr(reinterpret_cast<void*>(&find_command), &plugin);
  const fs::path home = fs::canonical(plugin.dli_fname).parent_path();
  for (const fs::path& directory : {home, home / FAIRDISK_PLUGIN_TO_COMMAND, fs::path(FAIRDISK_BINDIR)}) {
    if (fs::is_regular_file(directory / "fairdisk")) return directory / "fairdisk";
  }
  if (const std::optional<fs::path> program = find_program("fairdisk")) return *program;
  throw Error(
      "no engine is running, and the fairdisk command is neither beside the plugin nor in PATH; "
      "add its directory to PATH, or start `fairdisk serve` first");
}

// Has the kernel send SIGTERM to `pid` when the pipe's last writer closes it. Unlike a parent-death
// signal, that follows nbdkit through its forks.
void terminate_on_close(const Fd& read_end, pid_t pid) {
  if (::fcntl(read_end.get(), F_SETOWN, pid) != 0 || ::fcntl(read_end.get(), F_SETSIG, SIGTERM) != 0 ||
      ::fcntl(read_end.get(), F_SETFL, O_ASYNC) != 0) {
    throw SystemError("cannot tie the engine to nbdkit");
  }
}

// The engine's lines are "DATE TIME LEVEL: TEXT". nbdkit has just two levels.
void relay(const std::string& line) {
  const auto has = [&](const char* level) { return line.find(level) != std::string::npos; };
  (has(" info: ") || has(" debug: ") ? nbdkit_debug : nbdkit_error)("engine: %s", line.c_str());
}

// What the pipe holds, after waiting for some. Empty at its end.
std::string read_some(const Fd& pipe) {
  std::array<char, PIPE_BUF> text{};
  const ssize_t size = TEMP_FAILURE_RETRY(::read(pipe.get(), text.data(), text.size()));
  return {text.data(), size > 0 ? static_cast<std::size_t>(size) : 0};
}

// The engine's nbdkits share its log and can outlive it, so its end is not the pipe's end.
void relay_until_exit(const Fd& log, const Process& engine) {
  std::array<pollfd, 2> entries{{{log.get(), POLLIN}, {engine.fd(), POLLIN}}};
  std::string pending;
  while (TEMP_FAILURE_RETRY(::poll(entries.data(), entries.size(), -1)) > 0 &&
         (entries[0].revents & POLLIN)) {
    pending += read_some(log);
    for (std::size_t end = 0; (end = pending.find('\n')) != std::string::npos; pending.erase(0, end + 1)) {
      relay(pending.substr(0, end));
    }
  }
}

}  // namespace

OwnEngine::OwnEngine(const fs::path& config, const fs::path& socket)
    : process_(find_command(), {"serve", config.string()},
               {.in = lifeline_.read_end.get(), .err = log_.write_end.get()}) {
  terminate_on_close(lifeline_.read_end, process_.pid());
  lifeline_.read_end.reset();
  log_.write_end.reset();

  while (!channel::list_disks(socket)) {
    if (const std::optional<ExitStatus> status = process_.wait(kStartPause)) {
      std::this_thread::sleep_for(kRivalWait);
      if (channel::list_disks(socket)) return;
      show_log();
      throw Error(
          fmt::format("cannot start an engine: `fairdisk serve {}` {}", config.string(), status->text()));
    }
    show_log();
  }
}

OwnEngine::~OwnEngine() {
  process_.signal(SIGTERM);
  if (!process_.wait(kStopWait)) process_.signal(SIGKILL);
  if (relay_.joinable()) relay_.join();
}

void OwnEngine::relay_log() {
  relay_ = std::thread([this] { relay_until_exit(log_.read_end, process_); });
}

void OwnEngine::show_log() const {
  pollfd entry{log_.read_end.get(), POLLIN};
  while (::poll(&entry, 1, 0) > 0 && (entry.revents & POLLIN))
    std::fputs(read_some(log_.read_end).c_str(), stderr);
}

}  // namespace fairdisk::nbd
