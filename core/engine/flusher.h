#pragma once

#include <cstdint>
#include <vector>

#include "core/base/fd.h"
#include "core/engine/disk.h"
#include "core/store/device.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Flushes the device, and sees to it that a failed flush is never followed by a false success.
//
// The kernel reports a lost write once to each open file, whoever wrote it and whoever asks. So flushes
// have an open file to themselves, where no FUA write or label update can swallow the report. They go one
// at a time, each for all who asked before it began, so that no success overtakes a failure. And a failure
// is counted against every disk that had something to lose.
class Flusher : private store::Ring::Handler {
 public:
  // Allocates nothing later while at most `waiters` wait.
  Flusher(store::Ring& ring, const store::DeviceTraits& device, Disks& disks, std::size_t waiters);

  void note_write(Disk& disk) const { disk.written_in = round_; }
  void note_failure();  // of a flush that went another way

  // The waiter gets the result of a flush that begins after this call, at a later submit().
  void request(store::Ring::Handler& waiter) { next_.push_back(&waiter); }
  void submit();

 private:
  void completed(int result) override;

  store::Ring& ring_;
  Fd fd_;
  Disks& disks_;
  std::vector<store::Ring::Handler*> current_;
  std::vector<store::Ring::Handler*> next_;
  std::uint64_t round_ = 1;          // a new one begins with each flush
  std::uint64_t settled_below_ = 1;  // writes of earlier rounds are durable, or counted as lost
};

}  // namespace fairdisk::engine
