#include "core/control/iocost/debt.h"

#include <utility>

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

void Debts::grow(std::size_t nodes) {
  debts_.resize(nodes);
  roles_.resize(nodes);
  make_room(ready_, nodes);
}

bool Debts::changed(NodeId node) {
  ++pause_generation_;
  const NodeId now = state_.sla[node].urgent ? payer(node) : kRoot;
  const NodeId was = std::exchange(roles_[node].payer, now);
  if (now == was) return false;
  if (was == kRoot) urgent_.push_back(node);
  if (now == kRoot) std::erase(urgent_, node);
  const bool dropped = was != kRoot && --roles_[was].pays_for == 0;
  if (dropped) debts_[was] = {};
  if (now != kRoot) ++roles_[now].pays_for;
  became_ready(node);
  return dropped;
}

void Debts::list_as_ready(NodeId disk) {
  if (!std::exchange(roles_[disk].ready, true)) ready_.push_back(disk);
}

NodeId Debts::first_ready() {
  for (; !ready_.empty(); ready_.pop_back()) {
    const NodeId disk = ready_.back();
    if (!state_.disks[disk].queue.empty() && goes_at_once(disk)) return disk;
    roles_[disk].ready = false;
  }
  return kNobody;
}

void Debts::set_pausing(Debt& debt, bool pausing) {
  if (std::exchange(debt.pausing, pausing) != pausing) ++pause_generation_;
}

NodeId Debts::payer(NodeId disk) const {
  const NodeId group = state_.tree.parent(disk);
  return group == kRoot ? disk : group;
}

Instant Debts::release(NodeId disk) const {
  Instant latest;
  if (urgent_.empty() || state_.sla[disk].urgent) return latest;
  for (NodeId id = state_.tree.parent(disk); id != kRoot; id = state_.tree.parent(id)) {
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
  const bool pausable = state_.sla[disk].pausable;
  if (pausable && is_past(1)) set_pausing(debt, true);
  debt.paced = is_past(pausable ? kPausingFails : 1);
  if (debt.paced) debt.bucket.set_rate(debt.rate * kRepayingPart, now);
  return debt.paced;
}

bool Debts::review(NodeId payer, const PayerState& payer_state, Instant now) {
  Debt& debt = debts_[payer];
  const Instant was = debt.bucket.even_at();
  // What a crowded outsider leaves, and the calm that a pause brings, are the flood's own doing. To count
  // them as spare would start the next flood at once.
  debt.crowded = was > now && !payer_state.alone && (debt.crowded || payer_state.crowding);
  const bool in_full = debt.pausing && debt.crowded;
  debt.rate = in_full ? payer_state.due_rate : payer_state.rate;
  debt.bucket.set_rate(debt.rate * (debt.paced ? kRepayingPart : 1), now);
  if (payer_state.harmless && !in_full) debt.bucket.forgive_beyond(now);
  if (debt.bucket.even_at() <= now) {
    // Where a pause can stop the next flood, pacing would only keep those waiting who need the disk.
    debt.paced &= payer_state.flooding && !payer_state.harmless && !debt.pausing;
    set_pausing(debt, false);
    debt.bucket.set_rate(debt.rate, now);
  } else if (!debt.paced && now - debt.since > kLongestHold * (debt.pausing ? kPausingFails : 1)) {
    debt.paced = true;
    return true;
  }
  return was > now && debt.bucket.even_at() < was;
}

}  // namespace fairdisk::control
