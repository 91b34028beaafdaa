#pragma once

#include <cstdint>
#include <vector>

#include "core/engine/disk.h"
#include "core/engine/link.h"

namespace fairdisk::engine {

// Gathers one issue thread's flushes, and knows which of its disks have writes that no flush has covered.
// A failure, on whichever thread, is counted against each of those.
class Flusher : private store::Ring::Handler {
 public:
  // Allocates nothing later while at most `waiters` wait.
  Flusher(Link& link, Disks& disks, std::size_t waiters);

  void note_write(Disk& disk) const { disk.written_in = round_; }
  void report_failure() { link_.report_lost_writes(); }  // of a flush that went another way
  void note_failure();                                   // for the link to call

  // The waiter gets the result of a flush that begins after this call, at a later submit().
  void request(store::Ring::Handler& waiter) { next_.push_back(&waiter); }
  void submit();

 private:
  void completed(int result) override;

  Link& link_;
  Disks& disks_;
  std::vector<store::Ring::Handler*> current_;
  std::vector<store::Ring::Handler*> next_;
  std::uint64_t round_ = 1;          // a new one begins with each flush
  std::uint64_t settled_below_ = 1;  // writes of earlier rounds are durable, or counted as lost
};

}  // namespace fairdisk::engine
