#pragma once

#include <boost/intrusive/list.hpp>
#include <cstdint>
#include <vector>

#include "core/engine/issue/disk.h"
#include "core/engine/scheduler/link.h"

namespace fairdisk::engine {

// Gathers one issue thread's flushes, and keeps the pool's LossRecord told which of its disks have writes
// that no flush has covered. A failure, wherever it is seen, is counted against each of those.
class Flusher : private store::Ring::Handler {
 public:
  // Allocates nothing later while at most `waiters` wait.
  Flusher(Link& link, std::size_t waiters);

  // Around a command's changes to the device. One that has failed, or is durable, needs no flush.
  void begin_writing(Disk& disk);
  void end_writing(Disk& disk, bool needs_flush);

  // The waiter gets the result of a flush that begins after this call, at a later submit().
  void request(store::Ring::Handler& waiter) { next_.push_back(&waiter); }
  void submit();

 private:
  void completed(int result) override;
  void settle(Disk& disk) const;

  Link& link_;
  boost::intrusive::list<Disk,
                         boost::intrusive::member_hook<Disk, decltype(Disk::unflushed), &Disk::unflushed>,
                         boost::intrusive::constant_time_size<false>>
      unflushed_;
  std::vector<store::Ring::Handler*> current_;
  std::vector<store::Ring::Handler*> next_;
  std::uint64_t round_ = 1;          // a new one begins with each flush
  std::uint64_t settled_below_ = 1;  // writes of earlier rounds are durable, or counted as lost
};

}  // namespace fairdisk::engine
