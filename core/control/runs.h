// Sharing a hard disk request by request would turn every stream into random access. So a stream
// that gets its turn keeps the head for a run, long enough to pay for the seek that began it. The
// run's owner pays for that seek, and for any time that the head waits for its next request.
#pragma once

#include "core/control/account.h"
#include "core/control/device_traits.h"

namespace fairdisk::control {

class Runs {
 public:
  explicit Runs(const DeviceTraits& device) : device_(device) {}

  // Whose run it is, if anybody's.
  Account* owner() const { return owner_; }
  void end() { owner_ = nullptr; }

  // It is the disk's turn in the line. True if its first request belongs to the stream that it was last
  // served, which is then to be continued; otherwise that request, or a reordered one just before it,
  // starts the run. `hurry` shortens the run for somebody's latency.
  bool begin(Account& account, bool hurry, Instant now);

  // How long a disk that wakes is given to send its first requests, so that a stream starts at its start.
  Duration gathering() const { return to_duration(device_.seek * 0.1); }

  // Moves the request that continues the run to the front of the owner's queue, if it has come.
  bool find_continuation();
  // Until when the head should wait for that request; a time that has passed if it should not.
  Instant wait_until(Instant now);
  // The time that the head has stood still for the owner.
  DeviceTime idled(Instant now) const;

  void enqueued(Account& account, const Request& request, Instant now) const;
  void completed(const Account& account, Instant now);

  // Returns what the piece costs beyond its price.
  DeviceTime issued(Account& account, const Piece& piece, DeviceTime idled);

 private:
  Duration longest_wait() const { return to_duration(device_.seek * 0.5); }  // or a seek would be cheaper

  const DeviceTraits& device_;
  Account* owner_ = nullptr;
  DeviceTime left_;
  Instant last_completion_;  // of the owner's
  NodeId under_head_ = kRoot;
};

}  // namespace fairdisk::control
