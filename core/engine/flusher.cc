#include "core/engine/flusher.h"

namespace fairdisk::engine {

Flusher::Flusher(Link& link, std::size_t waiters) : link_(link) {
  current_.reserve(waiters);
  next_.reserve(waiters);
}

void Flusher::begin_writing(Disk& disk) {
  ++disk.writing;
  if (disk.unflushed.is_linked()) return;
  unflushed_.push_back(disk);
  disk.record->unflushed = 1;
}

void Flusher::end_writing(Disk& disk, bool needs_flush) {
  --disk.writing;
  if (needs_flush) disk.written_in = round_;
  settle(disk);
}

void Flusher::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  ++round_;
  link_.flush(*this);
}

void Flusher::completed(int result) {
  settled_below_ = round_;
  for (auto disk = unflushed_.begin(); disk != unflushed_.end();) settle(*disk++);
  for (store::Ring::Handler* waiter : current_) waiter->completed(result);
  current_.clear();
}

void Flusher::settle(Disk& disk) const {
  if (disk.writing > 0 || disk.written_in >= settled_below_) return;
  disk.unflushed.unlink();
  disk.record->unflushed = 0;
}

}  // namespace fairdisk::engine
