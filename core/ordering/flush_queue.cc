#include "core/ordering/flush_queue.h"

namespace fairdisk::ordering {

FlushQueue::FlushQueue(Send send, std::size_t waiters) : send_(std::move(send)) {
  current_.reserve(waiters);
  next_.reserve(waiters);
}

void FlushQueue::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  begin();
}

void FlushQueue::tell(int result) {
  for (CompletionHandler* waiter : current_) waiter->completed(result);
  current_.clear();
}

// The next flush covers what the disk wrote when it was last served.
void ThreadFlushQueue::add(DiskState& disk) {
  if (disk.record->unflushed == 0) return;
  begin_writing(disk);
  end_writing(disk, true);
}

void ThreadFlushQueue::begin_writing(DiskState& disk) {
  ++disk.writing;
  if (disk.is_linked()) return;
  unflushed_.push_back(disk);
  disk.record->unflushed = 1;
}

void ThreadFlushQueue::end_writing(DiskState& disk, bool needs_flush) {
  --disk.writing;
  if (needs_flush) disk.written_in = round_;
  settle(disk);
}

void ThreadFlushQueue::begin() {
  ++round_;
  send_(*this);
}

void ThreadFlushQueue::completed(int result) {
  settled_below_ = round_;
  for (auto disk = unflushed_.begin(); disk != unflushed_.end();) settle(*disk++);
  tell(result);
}

void ThreadFlushQueue::settle(DiskState& disk) const {
  if (disk.writing > 0 || needs_flush(disk)) return;
  disk.unlink();
  disk.record->unflushed = 0;
}

void DeviceFlushQueue::begin() {
  round_ = losses_.engine_flushes.begin();
  send_(*this);
}

// This thread cannot wait for a flush of the pool's, which is rare, so it flushes again until that has ended.
void DeviceFlushQueue::completed(int result) {
  if (result < 0) losses_.note_failed_flush();
  losses_.engine_flushes.end(round_);
  if (!succeeded_at_) succeeded_at_ = losses_.pool_flushes.now();
  if (result >= 0 && !losses_.pool_flushes.has_passed(*succeeded_at_)) return begin();
  succeeded_at_.reset();
  if (result < 0) return tell(result);
  held_since_ = losses_.engine_flushes.now();
  release();
}

void DeviceFlushQueue::release() {
  if (!held_since_ || !losses_.engine_flushes.has_passed(*held_since_)) return;
  held_since_.reset();
  tell(0);
}

}  // namespace fairdisk::ordering
