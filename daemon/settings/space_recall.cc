#include "daemon/settings/space_recall.h"

#include "core/base/log.h"

namespace fairdisk::daemon {
namespace {

constexpr std::chrono::milliseconds kLookForRecalled{20};
constexpr std::chrono::seconds kRestAfterRecall{5};

}  // namespace

SpaceRecall::SpaceRecall(Manager& manager, store::Pool& pool) : manager_(manager), pool_(pool) {
  pool_.on_full([this](const store::Label& label) { return recall(label); });
}

// On an issue thread. True if the writer is to wait.
bool SpaceRecall::recall(const store::Label& label) {
  const auto borrower = std::ranges::find_if(label.snapshots, &store::SnapshotRecord::holds_borrowed_space);
  if (resting_ || borrower == label.snapshots.end()) return recalling_;
  if (recalling_.exchange(true)) return true;
  manager_.post([this, snapshot = borrower->uuid] {
    try {
      manager_.drop_snapshot(snapshot);
      await_space();
    } catch (const Error& error) {
      log::error("cannot take back borrowed space: {}", error.what());
      resting_ = true;
      recalling_ = false;
      manager_.post_after(kRestAfterRecall, [this] { resting_ = false; });
    }
  });
  return true;
}

void SpaceRecall::await_space() {
  manager_.post_after(kLookForRecalled, [this] {
    recalling_ = is_reclaiming();
    if (recalling_) await_space();
  });
}

bool SpaceRecall::is_reclaiming() const try { return manager_.is_reclaiming(); } catch (const Unresponsive&) {
  return true;
}

}  // namespace fairdisk::daemon
