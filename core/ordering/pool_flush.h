#pragma once

#include <optional>
#include <utility>

#include "core/ordering/loss_record.h"

namespace fairdisk::ordering {

// Orders the blocking writes and flushes of the pool's metadata among the engine's. For one thread at a time.
class PoolFlush {
 public:
  explicit PoolFlush(LossRecord& losses) : losses_(losses) {}

  // Whoever gets an exception starts over, so the writes up to there no longer matter.
  template <typename Write>
  void write(Write write) {
    const std::uint64_t before = std::exchange(failures_before_, {}).value_or(losses_.failed_flushes());
    write();
    failures_before_ = before;
  }

  // False if `flush` succeeds, but another has failed since the writes that it was to cover.
  template <typename Flush, typename Sleep>
  [[nodiscard]] bool flush(Flush flush, Sleep sleep) {
    const std::optional<std::uint64_t> before = std::exchange(failures_before_, {});
    const std::uint64_t round = losses_.pool_flushes.begin();
    try {
      flush();
    } catch (...) {
      losses_.note_failed_flush();
      losses_.pool_flushes.end(round);
      throw;
    }
    losses_.pool_flushes.end(round);
    losses_.engine_flushes.wait(sleep);
    return !before || *before == losses_.failed_flushes();
  }

 private:
  LossRecord& losses_;
  std::optional<std::uint64_t> failures_before_;  // the first write that awaits a flush
};

}  // namespace fairdisk::ordering
