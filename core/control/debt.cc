#include "core/control/debt.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// The bound: a debt that takes this long to repay, and is at least that much of the device's time, so
// that a small share still gets a burst through.
constexpr Duration kBound = milliseconds(400);
constexpr double kLeastBound = 50e6;

// The group's other disks do not wait longer than this on end, whatever the debt.
constexpr Duration kLongestHold = milliseconds(1000);

// Where the tenant can be paused, its disk is paced only at this many times the bounds.
constexpr int kPausingFails = 5;

}  // namespace

void Debts::reconfigured() {
  const std::vector<Terms>& terms = tenants_.terms;
  debts_.resize(terms.size());
  urgent_.clear();
  std::vector<bool> pays(terms.size());
  for (NodeId id = 0; id < terms.size(); ++id) {
    if (!terms[id].urgent) continue;
    urgent_.push_back(id);
    pays[payer(id)] = true;
  }
  for (NodeId id = 0; id < terms.size(); ++id) {
    if (!pays[id]) debts_[id] = {};
  }
}

NodeId Debts::payer(NodeId disk) const {
  const NodeId group = tenants_.tree.parent(disk);
  return group == kRoot ? disk : group;
}

Instant Debts::release(NodeId disk) const {
  Instant latest;
  if (urgent_.empty() || tenants_.terms[disk].urgent) return latest;
  for (NodeId id = tenants_.tree.parent(disk); id != kRoot; id = tenants_.tree.parent(id)) {
    if (!debts_[id].paced) latest = std::max(latest, debts_[id].bucket.even_at());
  }
  return latest;
}

bool Debts::issued(const Piece& piece, double rate) {
  const Instant now = piece.issued;
  const NodeId disk = piece.request->disk;
  Debt& debt = debts_[payer(disk)];
  if (debt.bucket.even_at() <= now) debt.since = now;
  if (debt.rate == 0) debt.bucket.set_rate(debt.rate = rate, now);
  debt.bucket.spend(piece.cost.count(), now, {});

  const auto is_past = [&](int times) {
    const bool large =
        debt.bucket.even_at() > now + kBound * times && debt.bucket.owed(now) > kLeastBound * times;
    return large || now - debt.since > kLongestHold * times;
  };
  const bool pausable = tenants_.terms[disk].pausable;
  debt.pausing |= pausable && is_past(1);
  debt.paced = is_past(pausable ? kPausingFails : 1);
  if (debt.paced) debt.bucket.set_rate(debt.rate * kRepayingPart, now);
  return debt.paced;
}

bool Debts::review(NodeId payer, const Circumstances& now_true, Instant now) {
  Debt& debt = debts_[payer];
  const Instant was = debt.bucket.even_at();
  // What a crowded outsider leaves, and the calm that a pause brings, are the flood's own doing. To count
  // them as spare would start the next flood at once.
  debt.crowded = was > now && !now_true.alone && (debt.crowded || now_true.crowding);
  const bool in_full = debt.pausing && debt.crowded;
  debt.rate = in_full ? now_true.due_rate : now_true.rate;
  debt.bucket.set_rate(debt.rate * (debt.paced ? kRepayingPart : 1), now);
  if (now_true.harmless && !in_full) debt.bucket.forgive_beyond(now);
  if (debt.bucket.even_at() <= now) {
    // Where a pause can stop the next flood, pacing would only keep those waiting who need the disk.
    debt.paced &= now_true.flooding && !now_true.harmless && !debt.pausing;
    debt.pausing = false;
    debt.bucket.set_rate(debt.rate, now);
  } else if (!debt.paced && now - debt.since > kLongestHold * (debt.pausing ? kPausingFails : 1)) {
    debt.paced = true;
    return true;
  }
  return was > now && debt.bucket.even_at() < was;
}

}  // namespace fairdisk::control
