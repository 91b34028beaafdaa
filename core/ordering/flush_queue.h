// A tenant's flush waits in its thread's queue, that in the device's, and that for the device.
#pragma once

#include <boost/intrusive/list.hpp>
#include <cstdint>
#include <functional>
#include <optional>
#include <vector>

#include "core/base/completion_handler.h"
#include "core/ordering/loss_record.h"

namespace fairdisk::ordering {

// Sends one flush at a time, each for all who asked before it began. For one thread.
class FlushQueue : protected CompletionHandler {
 public:
  using Send = std::function<void(CompletionHandler&)>;

  // Allocates nothing later while at most `waiters` wait.
  FlushQueue(Send send, std::size_t waiters);

  void request(CompletionHandler& waiter) { next_.push_back(&waiter); }  // for a later submit()
  void submit();

 protected:
  virtual void begin() = 0;
  void tell(int result);
  void join(CompletionHandler& waiter) { current_.push_back(&waiter); }  // the flush under way

  const Send send_;

 private:
  std::vector<CompletionHandler*> current_;
  std::vector<CompletionHandler*> next_;
};

// An issue thread's. It marks in the LossRecord which of the thread's disks have unflushed writes.
class ThreadFlushQueue final : public FlushQueue {
 public:
  struct DiskState
      : boost::intrusive::list_base_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> {
    LossRecord::Entry* record = nullptr;
    std::uint64_t writing = 0;     // commands that are changing the device
    std::uint64_t written_in = 0;  // the round in which one that needs a flush last ended
  };

  using FlushQueue::FlushQueue;

  void add(DiskState& disk);

  // Around a command's changes to the device. One that has failed, or is durable, needs no flush.
  void begin_writing(DiskState& disk);
  void end_writing(DiskState& disk, bool needs_flush);

  // Whether the disk has writes that have ended, and that no flush has covered yet.
  bool needs_flush(const DiskState& disk) const { return disk.written_in >= settled_below_; }

  // As request(), but the flush under way will do if it began after the last of those.
  void request_for(const DiskState& disk, CompletionHandler& waiter) {
    settled_below_ < round_&& disk.written_in < round_ ? join(waiter) : request(waiter);
  }

 private:
  void begin() override;
  void completed(int result) override;
  void settle(DiskState& disk) const;

  boost::intrusive::list<DiskState, boost::intrusive::constant_time_size<false>> unflushed_;
  std::uint64_t round_ = 1;          // a new one begins with each flush
  std::uint64_t settled_below_ = 1;  // writes of earlier rounds are durable, or counted as lost
};

// The device's, for all issue threads. No failure goes unseen here, or is overtaken by a success.
class DeviceFlushQueue final : public FlushQueue {
 public:
  DeviceFlushQueue(Send send, LossRecord& losses) : FlushQueue(std::move(send), 1), losses_(losses) {}

  // Call when a FUA write may have ended, as a success is held back for those.
  void release();

 private:
  void begin() override;
  void completed(int result) override;

  LossRecord& losses_;
  std::uint64_t round_ = 0;
  std::optional<std::uint64_t> succeeded_at_;  // among the pool's flushes, while the waiters have yet to hear
  std::optional<std::uint64_t> held_since_;    // among the engine's, likewise
};

}  // namespace fairdisk::ordering
