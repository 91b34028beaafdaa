#include <fmt/core.h>
#include <sys/socket.h>

#include <array>
#include <cstdio>
#include <fstream>
#include <map>
#include <mutex>
#include <optional>
#include <sstream>

#include "core/base/error.h"
#include "core/base/process.h"
#include "core/config/config.h"
#include "nbd/plugin/mode.h"
#include "nbd/plugin/own_engine.h"
#include "nbd/plugin/sdk.h"

namespace fairdisk::nbd {
namespace {

namespace fs = std::filesystem;
using Version = std::array<int, 3>;

// nbdkit does not tell a plugin its --threads. We count on its default, and leave room for more.
constexpr std::uint32_t kDefaultThreads = 16;
constexpr std::uint32_t kSlots = 128;

// These versions of nbdkit can abort when a client dies with replies pending.
constexpr Version kFirstWithAbort{1, 32, 0};
constexpr Version kFirstWithoutAbort{1, 33, 10};

// Nor does nbdkit tell a plugin its version. It prints "nbdkit 1.32.5".
Version nbdkit_version() {
  Pipe output;
  const Process nbdkit("/proc/self/exe", {"--version"}, {.out = output.write_end.get(), .err = -1});
  output.write_end.reset();
  std::array<char, 64> text{};
  Version version{};
  if (::read(output.read_end.get(), text.data(), text.size() - 1) > 0) {
    std::string name;
    char dot = 0;
    std::istringstream(text.data()) >> name >> version[0] >> dot >> version[1] >> dot >> version[2];
  }
  return version;
}

void warn_of_abort() {
  const Version version = nbdkit_version();
  if (version < kFirstWithAbort || version >= kFirstWithoutAbort) return;
  std::fprintf(
      stderr,
      "nbdkit: fairdisk: warning: nbdkit %d.%d.%d can abort when one client dies, and so cut off all "
      "the others; use nbdkit 1.34 or later, or the sockets of `fairdisk serve`\n",
      version[0], version[1], version[2]);
}

bool client_is_on_tcp() {
  sockaddr_storage peer{};
  socklen_t size = sizeof(peer);
  if (nbdkit_peer_name(reinterpret_cast<sockaddr*>(&peer), &size) != 0) return false;  // --single on pipes
  return peer.ss_family == AF_INET || peer.ss_family == AF_INET6;
}

// With certificates, nbdkit lets in any client unless it is told otherwise. It does not tell a plugin whether
// it was.
bool tls_checks_clients() {
  std::ifstream words("/proc/self/cmdline");
  for (std::string word; std::getline(words, word, '\0') && word != "--";) {
    if (word == "--tls-verify-peer" || word.starts_with("--tls-psk")) return true;
  }
  return false;
}

// nbdkit keeps its sockets to itself, but cuts a sleep short if the client has gone or nbdkit is quitting.
bool client_still_waits() { return nbdkit_nanosleep(0, 0) == 0; }

class ByHand final : public Mode {
 public:
  ByHand(const fs::path& file, bool insecure_tcp) : file_(fs::absolute(file)), insecure_tcp_(insecure_tcp) {
    const config::Config config = config::load(file);
    engine_socket_ = config.run_dir.engine_socket();
    reconnect_ = config.client_timeout();
  }

  void get_ready() override {
    warn_of_abort();
    if (!channel::list_disks(engine_socket_)) engine_.emplace(file_, engine_socket_);
  }

  void after_fork() override {
    if (engine_) engine_->relay_log();
  }

  std::vector<std::string> exports() override {
    require_privacy();
    std::optional<std::vector<std::string>> names = channel::list_disks(engine_socket_);
    if (!names) {
      throw Error(fmt::format("no engine is running; start one with `fairdisk serve {}`", file_.string()));
    }
    return std::move(*names);
  }

  std::unique_ptr<channel::Client> open(const std::string& export_name, channel::Intent intent) override {
    require_privacy();
    const std::string disk = export_name.empty() ? only_disk() : export_name;
    return std::make_unique<channel::Client>(channel::ClientOptions{
        .engine_socket = engine_socket_,
        .disk = disk,
        .slots = kSlots,
        .window = kDefaultThreads,
        .reconnect = reconnect_,
        .intent = intent,
        .still_wanted = client_still_waits,
        .barrier = barrier_of(disk),
        .on_end =
            [](const std::string& why) { nbdkit_error("a connection has lost its disk: %s", why.c_str()); },
    });
  }

 private:
  void require_privacy() const {
    if (insecure_tcp_ || !client_is_on_tcp() || (nbdkit_is_tls() == 1 && checks_clients_)) return;
    if (nbdkit_is_tls() == 1)
      throw Error("refusing a TCP client whom nobody has checked; run nbdkit with --tls-verify-peer");
    throw Error(
        "refusing a TCP client without TLS; run nbdkit with -U SOCKET or --tls=require, or add "
        "insecure_tcp=true to let anyone who can reach the port read and write every disk");
  }

  std::string only_disk() {
    const std::vector<std::string> names = exports();
    if (names.size() == 1) return names.front();
    throw Error(
        fmt::format("there are {} disks, and so no default export; ask for one by name", names.size()));
  }

  std::shared_ptr<channel::WriteBarrier> barrier_of(const std::string& disk) {
    const std::scoped_lock lock(mutex_);
    std::erase_if(barriers_, [](const auto& entry) { return entry.second.use_count() == 1; });
    std::shared_ptr<channel::WriteBarrier>& barrier = barriers_[disk];
    if (!barrier) barrier = std::make_shared<channel::WriteBarrier>();
    return barrier;
  }

  fs::path file_;
  bool insecure_tcp_;
  bool checks_clients_ = tls_checks_clients();
  fs::path engine_socket_;
  std::chrono::milliseconds reconnect_{};
  std::optional<OwnEngine> engine_;
  std::mutex mutex_;
  std::map<std::string, std::shared_ptr<channel::WriteBarrier>> barriers_;  // by disk
};

}  // namespace

std::unique_ptr<Mode> by_hand_mode(const fs::path& config, bool insecure_tcp) {
  return std::make_unique<ByHand>(config, insecure_tcp);
}

}  // namespace fairdisk::nbd
