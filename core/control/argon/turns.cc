#include "core/control/argon/turns.h"

#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

// On a slow device, a quantum is the time of this many small random requests.
constexpr double kRequestsPerQuantum = 16;
constexpr double kReviewsPerQuantum = 4;

// In quanta: the most that a disk can lag or be ahead, and the longest turn.
constexpr int kMostLag = 8;

// In quanta: a disk that has been due this much time since its last turn gets one, to measure its solo rate
// again. Earlier measurements have by then faded to a seventh.
constexpr double kMeasureAfter = 64;
constexpr double kMeasuringTurn = 2;

// The smallest shares are owed this much less than in full. Disks that only just get theirs by overlapping
// would otherwise take turns, and a small share waits long for one.
constexpr double kSlack = 0.04;

// In quanta.
constexpr double kFairBurst = 0.4;

// A disk that is idle for longer than this may be another tenant's by now.
constexpr Duration kForgotten = std::chrono::seconds(2);

double owed(double share) { return share * (1 - kSlack * (1 - share) * (1 - share)); }

}  // namespace

void Turns::grow(std::size_t nodes) {
  accounts_.grow(nodes);
  cache_.grow(nodes);
}

Duration Turns::longest() const { return quantum() * kMostLag; }

double Turns::room_for(NodeId disk) const {
  if (holder_ != kNobody || favoured_ == kNobody || !state_.disks[disk].demand.wants_more()) return 1;
  return 1 - (accounts_[favoured_].lag - std::max(accounts_[disk].lag, 0.0)) / quantum_;
}

bool Turns::admits(NodeId disk) const {
  const Op op = state_.disks[disk].queue.front().op;
  if (op == Op::write && is_confined(disk)) return disk == holder_ && !has_sent_burst();
  return holder_ == kNobody || holder_ == disk || passes_turns(disk, op);
}

bool Turns::passes_turns(NodeId disk, Op op) const {
  const DiskQueue& own = state_.disks[disk];
  if (!own.demand.wants_more()) return true;
  return accounts_[disk].sleeps_alone && op == Op::read && own.queue.size() + own.in_flight <= 2;
}

// The cache takes writes faster than the device does the work, so the clock cannot tell when to stop. Nor is
// the device kept for more of a fair burst: what comes later is better sent with the next.
bool Turns::has_sent_burst() const {
  if (!is_confined(holder_)) return false;
  const bool has_more = !state_.disks[holder_].queue.empty();
  return burst_ >= (has_more ? std::max(quantum_, accounts_[holder_].lag) : quantum_ * kFairBurst);
}

void Turns::woke(NodeId disk, Instant now) {
  Account& account = accounts_[disk];
  if (state_.disks[disk].demand.idle_for(now) > kForgotten) {
    account = {};
    cache_.forget(disk);
  }
  account.confined = false;  // until the next review
  account.lag = std::min(account.lag, 0.0);
  account.reviewed = now;
}

void Turns::held(NodeId disk) {
  accounts_[disk].held = true;
  if (disk == holder_) review_soon();
}

bool Turns::review_all(Instant now) {
  const double small_request = device_.small_request.count() / std::min(state_.capacity.speed(), 1.0);
  quantum_ = std::max(nanoseconds(kShortestQuantum), small_request * kRequestsPerQuantum);
  review_time_ = now + Duration(static_cast<Duration::rep>(quantum_ / kReviewsPerQuantum));
  count_owners_time(now);

  const bool was_any_confined = std::exchange(any_confined_, false);
  const Hierarchy& tree = state_.tree;
  const bool alone = std::ranges::count_if(tree.active(), [&](NodeId id) { return tree.is_leaf(id); }) < 2;
  favoured_ = kNobody;
  for (const NodeId id : tree.active()) {
    if (!tree.is_leaf(id)) continue;
    settle(id, now);
    Account& account = accounts_[id];
    if (alone) account.unmeasured = 0;
    if (alone || account.held) account.lag = std::min(account.lag, 0.0);
  }
  share_shortfall();
  // By share too, as a tiny one lags for long and is mostly in the line, where free slots are no use to it.
  double most_owed = 0;
  for (const NodeId id : tree.active()) {
    const double claim = accounts_[id].lag * state_.share_of_time(id).count();
    if (!may_claim(id) || is_confined(id) || claim <= most_owed) continue;
    most_owed = claim;
    favoured_ = id;
  }

  const NodeId was = holder_;
  const NodeId next = next_holder(now);
  if (holder_ == kNobody ? next != kNobody : alone || is_over(next, now)) hand_to(next, now);
  if (holder_ != kNobody) favoured_ = holder_;
  for (const NodeId id : tree.active()) accounts_[id].held &= state_.disks[id].queue.empty();
  return was != holder_ || was_any_confined || any_confined_;
}

void Turns::settle(NodeId disk, Instant now) {
  Account& account = accounts_[disk];
  const Demand& demand = state_.disks[disk].demand;
  const double time = nanoseconds(now - std::exchange(account.reviewed, now));
  const double due = demand.wants_more() ? time * owed(state_.share_of_time(disk).count()) : 0;
  // A short pause is a part of the solo rate. The rest of a long one would have passed alone just the same.
  const double slept = std::clamp(nanoseconds(demand.idle_for(now)) - quantum_, 0.0, time);
  const double progress = time_alone(account, std::exchange(account.overlapped, {})) + slept;

  // What a disk gains by overlapping is not saved up, or it could later be starved for as long.
  const double least = std::min(account.lag + due, -quantum_);
  account.lag = std::max(account.lag + due - progress, least);
  account.lag = std::clamp(account.lag, -kMostLag * quantum_, kMostLag * quantum_);

  account.unmeasured += due;
  account.solo.fade(std::exp(-2 * due / (kMeasureAfter * quantum_)), kMostLag * quantum_);
  account.confined = now < account.confined_until && state_.tree.is_active(account.delayed) &&
                     state_.disks[account.delayed].demand.wants_more();
  any_confined_ |= account.confined;
}

// What all disks lag by, share for share, the device has not got to give.
void Turns::share_shortfall() {
  double least = HUGE_VAL;
  int claims = 0;
  for (const NodeId id : state_.tree.active()) {
    const double share = state_.share_of_time(id).count();
    if (!may_claim(id) || share == 0) continue;
    least = std::min(least, (accounts_[id].lag - quantum_) / share);
    ++claims;
  }
  if (claims < 2 || least <= 0) return;
  for (const NodeId id : state_.tree.active()) {
    if (may_claim(id)) accounts_[id].lag -= least * state_.share_of_time(id).count();
  }
}

bool Turns::may_claim(NodeId disk) const {
  return !accounts_[disk].held && state_.disks[disk].demand.wants_more();
}

// There is nothing to learn while the device does what the disk did alone, or else what the model says.
bool Turns::is_due_for_measuring(const Account& account) const {
  return account.unmeasured >= kMeasureAfter * quantum_ && !fills_device(account.solo.rate().value_or(1));
}

// Of the disks but the holder, one to be measured, though not right after another. Or else the one that lags
// most, if by a quantum.
NodeId Turns::next_holder(Instant now) const {
  const bool may_measure = now - measured_ > longest();
  NodeId best = kNobody;
  for (const NodeId id : state_.tree.active()) {
    if (id == holder_ || !may_claim(id) || !state_.disks[id].is_busy()) continue;
    const Account& account = accounts_[id];
    if (may_measure && is_due_for_measuring(account)) return id;
    if (account.lag >= std::max(quantum_, accounts_[best].lag)) best = id;
  }
  return best;
}

bool Turns::is_over(NodeId rival, Instant now) const {
  const Account& account = accounts_[holder_];
  const DiskQueue& disk = state_.disks[holder_];
  if (account.held || !state_.tree.is_active(holder_) || disk.demand.idle_for(now) > quantum()) return true;
  // Whose time this is will be known when the flush ends.
  if (account.flushes > 0 && cache_.flushing_but(holder_) > DeviceTime()) return false;

  if (has_sent_burst()) return holder_ == owner_;

  const double coming = time_alone(account, disk.cost_in_flight);
  const double lag = account.lag - coming;
  const double shortest = quantum_ * (is_due_for_measuring(account) ? kMeasuringTurn : 1);
  const bool long_enough = holder_ == owner_ && owned_for_ + coming >= shortest;
  const bool outranked = lag <= 0 || (rival != kNobody && accounts_[rival].lag > lag + quantum_);
  return (long_enough && outranked) || now - handed_over_ > longest();
}

void Turns::hand_to(NodeId disk, Instant now) {
  accounts_[holder_].unmeasured = 0;
  accounts_[holder_].sleeps_alone = holder_ == owner_ && 2 * owner_sleeps_ > 1;
  holder_ = disk;
  if (is_due_for_measuring(accounts_[disk])) measured_ = now;
  accounts_[disk].last_turn = ++turn_;
  burst_ = 0;
  handed_over_ = now;
  leftovers_ = state_.slots.pieces();
  if (leftovers_ == 0) change_owner(now);
}

}  // namespace fairdisk::control
