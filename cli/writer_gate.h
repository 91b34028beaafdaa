#pragma once

#include <atomic>
#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>

#include "core/base/uuid.h"
#include "core/channel/hello.h"

namespace fairdisk::cli {

// Decides which channels may write to each disk, and counts those that do. For any thread.
//
// To claim a disk: has_other_writers(disk, 0), open N connections, close_while(), and then
// has_other_writers(disk, N) for those that slipped in. After a restart, close the gates of claimed
// disks before the first hello is answered.
class WriterGate {
 public:
  struct Pass {
    channel::Writing writing{};
    std::shared_ptr<const std::atomic<bool>> read_only;  // a writer counts for as long as it holds this

    // For a device, which is one client over all its connections: the count of losses that it began with.
    std::optional<std::uint32_t> losses;
  };

  // `read_only` also stops the writers that the disk has. The gate of a `shared` disk stops nobody.
  void set_rules(const Uuid& disk, bool read_only, bool shared);
  void forget(const Uuid& disk);

  // `client` is the socket of the NBD client, if there is one. No claim stops a client that is the daemon
  // itself: it connects only for the device that has the claim.
  Pass admit(const Uuid& disk, channel::Intent intent, int client = -1);

  // To new writers, for as long as `claimed` holds. That is asked on the loop's thread, so it must not wait.
  void close_while(const Uuid& disk, std::function<bool()> claimed, std::uint32_t losses = 0);

  // Whether a disk that is not shared has more than `own` writers. Blocks for up to a second, to let those
  // go that are leaving.
  bool has_other_writers(const Uuid& disk, std::size_t own);

 private:
  struct Disk {
    std::shared_ptr<std::atomic<bool>> read_only = std::make_shared<std::atomic<bool>>();
    bool shared = false;
    std::function<bool()> claimed = [] { return false; };
    std::uint32_t losses = 0;  // when the claim began
  };

  std::size_t unshared_writers(const Uuid& disk);

  const std::chrono::steady_clock::time_point started_ = std::chrono::steady_clock::now();
  std::mutex mutex_;
  std::map<Uuid, Disk> disks_;
};

}  // namespace fairdisk::cli
