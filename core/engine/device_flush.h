#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "core/base/fd.h"
#include "core/store/device.h"
#include "core/store/loss_record.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Flushes the device for all issue threads, so that no failure goes unseen or is overtaken by a success.
//
// The kernel reports a lost write once to each open file, whoever wrote it and whoever asks. So flushes
// have an open file to themselves, where no FUA write or label update can swallow the report. They go one
// at a time, each for all who asked before it began.
class DeviceFlush : private store::Ring::Handler {
 public:
  // A failure goes into the record before the waiters hear.
  DeviceFlush(store::Ring& ring, const store::DeviceTraits& device, store::LossRecord& losses);

  // The waiter gets the result of a flush that begins after this call, at a later submit().
  void request(store::Ring::Handler& waiter) { next_.push_back(&waiter); }
  void submit();

  // A success is held back for the FUA writes that were at the device when it came. Call this when one may
  // have ended.
  void release();

 private:
  void send();
  void completed(int result) override;
  void tell(int result);

  store::Ring& ring_;
  Fd fd_;
  store::LossRecord& losses_;
  std::optional<std::uint32_t> succeeded_at_;  // on the pool's line, while the waiters have yet to hear
  std::optional<std::uint64_t> held_since_;    // among the FUA writes, likewise
  std::vector<store::Ring::Handler*> current_;
  std::vector<store::Ring::Handler*> next_;
};

}  // namespace fairdisk::engine
