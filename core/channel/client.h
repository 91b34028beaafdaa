#pragma once

#include <chrono>
#include <condition_variable>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <shared_mutex>
#include <span>
#include <string>
#include <thread>
#include <variant>
#include <vector>

#include "core/base/fd.h"
#include "core/channel/connector.h"
#include "core/channel/hello.h"
#include "core/channel/request.h"
#include "core/channel/write_barrier.h"

namespace fairdisk::channel {

class Session;

// The disks that the engine serves, or nothing if there is no engine.
std::optional<std::vector<std::string>> list_disks(const std::filesystem::path& engine_socket);

struct ClientOptions {
  std::filesystem::path engine_socket;
  std::variant<std::string, Uuid> disk;   // a name binds to the disk that has it now, for good
  std::uint32_t slots = 1;                // calls beyond these wait their turn
  std::uint32_t window = 1;               // see Hello
  std::chrono::milliseconds reconnect{};  // how long to wait for an engine
  Intent intent = Intent::write;          // disk().writing tells what came of it

  // The socket of the front end's own client, borrowed, or -1. Its hang-up ends the channel.
  int client_socket = -1;
  // For front ends that cannot show that socket. A caller that waits for a new engine asks it now and
  // then, and before it sends its request again; on false the call fails.
  std::function<bool()> still_wanted;
  std::shared_ptr<WriteBarrier> barrier;  // for the same front ends, and only with `still_wanted`
  // Called once, from another thread, if the channel ends before it is destroyed.
  std::function<void(const std::string& why)> on_end;
};

// A front end's channel to one disk, for any number of threads. It outlives the engine: calls wait for
// the next one, and what was unanswered is sent again.
class Client {
 public:
  // Waits for an engine if there is none. Throws Error if none comes, or it refuses.
  explicit Client(ClientOptions options);
  ~Client();  // no call may be in progress

  const DiskInfo& disk() const { return disk_; }  // as it was at first

  // Each blocks, takes any size and alignment, and returns 0 or an errno: ESHUTDOWN once the channel
  // has ended.
  int read(std::span<std::byte> into, std::uint64_t offset);
  int write(std::span<const std::byte> from, std::uint64_t offset, bool fua);
  int flush();
  int trim(std::uint64_t offset, std::uint64_t length, bool fua);
  int zero(std::uint64_t offset, std::uint64_t length, bool fua, bool no_hole = false);
  int block_status(std::uint64_t offset, std::uint64_t length, BlockStatus& status);

 private:
  int call(const Request& request, const std::byte* from = nullptr, std::byte* into = nullptr);
  int send(const Request& request, const std::byte* from, std::byte* into);
  bool usable() const;
  bool await_engine(std::shared_lock<std::shared_mutex>& lock);

  std::unique_ptr<Session> connect();
  void wait_for(int socket, short events, std::chrono::milliseconds timeout) const;
  void watch();
  void replace_session(std::unique_ptr<Session> next);

  ClientOptions options_;
  Connector connector_;
  DiskInfo disk_;
  WriteBarrier::Writer writer_;
  Fd closing_;  // an eventfd that stops the watcher

  // Calls share the lock, and so never wait for each other. Only a change of engine takes it whole.
  std::shared_mutex mutex_;
  std::condition_variable_any changed_;
  std::unique_ptr<Session> session_;  // null once the channel has ended
  std::thread watcher_;
};

}  // namespace fairdisk::channel
