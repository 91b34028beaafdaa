#include "core/engine/flusher.h"

namespace fairdisk::engine {

Flusher::Flusher(Link& link, Disks& disks, std::size_t waiters) : link_(link), disks_(disks) {
  current_.reserve(waiters);
  next_.reserve(waiters);
}

void Flusher::note_failure() {
  for (auto& [uuid, disk] : disks_) {
    if (disk.written_in >= settled_below_ || !disk.writes.empty()) ++disk.flush_failures;
  }
}

void Flusher::submit() {
  if (next_.empty() || !current_.empty()) return;
  current_.swap(next_);
  ++round_;
  link_.flush(*this);
}

void Flusher::completed(int result) {
  settled_below_ = round_;
  for (store::Ring::Handler* waiter : current_) waiter->completed(result);
  current_.clear();
}

}  // namespace fairdisk::engine
