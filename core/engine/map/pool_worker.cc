#include "core/engine/map/pool_worker.h"

#include "core/base/error.h"

namespace fairdisk::engine {

Coroutine PoolWorker::charge(Task& task) {
  for (const std::uint64_t slot : {std::uint64_t{0}, store::kLabelSlot}) {
    task.add({.op = control::Op::write, .offset = slot, .length = store::kBlock, .notional = true});
    task.add({.op = control::Op::flush, .notional = true});
  }
  return task.transfer();
}

Coroutine PoolWorker::commit(Task& task, const Uuid& map, const store::MapChange& change,
                             std::optional<store::MapState>& state) {
  while (taken_) co_await task.wait_regardless(waiters_);
  if (!worker_) worker_ = runtime_.make_worker("committing", [this] { work(); });
  taken_ = true;
  map_ = map;
  change_ = change;
  worker_->start();
  while (!done_) co_await task.wait_regardless(waiters_);
  taken_ = done_ = false;
  waiters_.wake_all();
  if (error_ != 0) faults_.report(task.now(), "cannot record a change to a block map: {}", failure_);
  state = std::move(state_);
  co_return error_;
}

void PoolWorker::collect() {
  if (!taken_ || !worker_->collect()) return;
  done_ = true;
  waiters_.wake_all();
}

void PoolWorker::work() try {
  error_ = 0;
  state_ = pool_.change_map(map_, change_);
} catch (const Error& error) {
  const auto* system = dynamic_cast<const SystemError*>(&error);
  const bool label_is_full = dynamic_cast<const UsageError*>(&error) != nullptr;
  error_ = label_is_full || (system != nullptr && system->code() == ENOSPC) ? ENOSPC : EIO;
  failure_ = error.what();
}

}  // namespace fairdisk::engine
