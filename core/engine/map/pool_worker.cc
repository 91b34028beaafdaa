#include "core/engine/map/pool_worker.h"

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

struct Outcome {
  std::optional<store::MapState> state;
  int error = 0;
  std::string failure;
};

Outcome change_map(store::Pool& pool, const Uuid& map, const store::MapChange& change) try {
  return {pool.change_map(map, change)};
} catch (const Error& error) {
  const auto* system = dynamic_cast<const SystemError*>(&error);
  const bool label_is_full = dynamic_cast<const UsageError*>(&error) != nullptr;
  return {std::nullopt, label_is_full || (system != nullptr && system->code() == ENOSPC) ? ENOSPC : EIO,
          error.what()};
}

}  // namespace

Coroutine PoolWorker::charge(Task& task) {
  for (const std::uint64_t slot : {std::uint64_t{0}, store::kLabelSlot}) {
    task.add({.op = control::Op::write, .offset = slot, .length = store::kBlock, .notional = true});
    task.add({.op = control::Op::flush, .notional = true});
  }
  return task.transfer();
}

Coroutine PoolWorker::commit(Task& task, const Uuid& map, const store::MapChange& change,
                             std::optional<store::MapState>& state) {
  const auto outcome = std::make_shared<Outcome>();
  const std::function<void()> work = [&pool = pool_, map, change, outcome] {
    *outcome = change_map(pool, map, change);
  };
  co_await worker_.call(task, work);
  if (outcome->error != 0)
    faults_.report(task.now(), "cannot record a change to a block map: {}", outcome->failure);
  state = std::move(outcome->state);
  co_return outcome->error;
}

}  // namespace fairdisk::engine
