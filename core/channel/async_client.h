#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <span>
#include <vector>

#include "core/base/fd.h"
#include "core/channel/connector.h"
#include "core/channel/request.h"
#include "core/channel/shared_memory.h"

namespace fairdisk::channel {

// A front end's channel to one disk, for an event loop: nothing here blocks. Like Client it outlives the
// engine, and sends the next one what was unanswered.
class AsyncClient {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;

    // `error` is 0 or an errno. `data` is what was read, and lasts until the next send().
    virtual void answered(const Request& request, int error, std::span<const std::byte> data) = 0;
  };

  // The search for an engine begins with the first advance().
  AsyncClient(std::filesystem::path engine_socket, Hello hello, std::chrono::milliseconds reconnect);

  // Call when socket() is readable, and every kRetryPause while not connected(). Throws Error if no
  // engine comes in time or one refuses; the channel has then ended.
  void advance(Listener& listener);

  bool connected() const { return static_cast<bool>(socket_); }
  const std::optional<DiskInfo>& disk() const { return disk_; }  // as the first engine told it

  // Or -1. It can change in any advance() that starts or ends without a connection.
  int socket() const { return connected() ? socket_.get() : connector_.socket(); }

  bool has_room() const { return connected() && !free_.empty(); }
  std::uint32_t next_slot() const { return free_.back(); }  // needs room

  // Needs room, and a request that Endpoint::take() would give. Returns the slot that it has chosen.
  // A sleeping engine sees nothing before ring(), which is due once for each batch.
  std::uint32_t send(Request request, std::span<const std::byte> data);
  void ring();

  // Gives up an unanswered request. Only while not connected().
  void withdraw(std::uint32_t slot);

 private:
  void collect(Listener& listener);
  void join(Link link);
  void post(const Request& request, std::span<const std::byte> data);

  std::vector<std::optional<Request>> unanswered_;  // by slot
  std::vector<std::uint32_t> free_;                 // a stack, for the reasons given in FreeSlots
  Connector connector_;
  std::optional<DiskInfo> disk_;
  Fd socket_;
  SharedMemory memory_;  // outlives its engine, for the data of unanswered writes
  std::uint32_t sent_ = 0;
  std::uint32_t collected_ = 0;
};

}  // namespace fairdisk::channel
