#include "core/control/iocost.h"

#include <algorithm>
#include <utility>

namespace fairdisk::control {
namespace {

// A donor that runs low takes its weight back in steps of this part of it, until its request fits.
constexpr double kTakeBackStep = 0.25;

// A disk that is behind may go past the bound on slots while it has fewer pieces than this in flight.
constexpr std::uint32_t kSkippersPieces = 2;

}  // namespace

NodeId IoCost::choose(Instant now) {
  advance(now);
  if (runs_.owner() != nullptr) {
    const NodeId owner = continue_run(now);
    if (owner != kNobody || runs_.owner() != nullptr) return owner;
  }
  Account* first = first_in_line();
  if (first == nullptr) return hold(nullptr, kNever);
  if (!has_slot(*first)) return hold(&Traffic::out_of_slots, kNever);
  if (!find_budget(*first, now)) return kNobody;
  return device_.seeks() ? begin_run(*first, now) : first->id;
}

Piece IoCost::issue(NodeId disk, bool out_of_turn, Instant now) {
  advance(now);
  Account& account = accounts_[disk];
  const VTime latest = out_of_turn ? std::max(account.vtime, clock_.now()) : kNoHorizon;
  const DeviceTime waited = runs_.owner() == &account ? idled(now) : DeviceTime();
  account.usage.pressed |= is_pressed(account);
  Piece piece = account.disk->take(piece_limit(account), now);
  if (device_.seeks()) piece.cost += runs_.issued(account, piece, waited) + waited;
  if (slots_.empty()) last_progress_ = now;
  charge(account, piece.cost, surcharged(piece));
  account.vtime = std::min(account.vtime, latest);
  line_up(account);
  return piece;
}

void IoCost::woke(NodeId disk, Instant now) {
  advance(now);
  Account& account = accounts_[disk];
  account.vtime = clock_.now() - waking_budget();
  account.usage = {};
  account.woke = now;
  account.prompt = true;
  if (disk != lone_) lone_ = kNobody;
  woke_since_report_ = true;
}

void IoCost::enqueued(const Request& request, Instant now) {
  advance(now);
  Account& account = accounts_[request.disk];
  const Disk& disk = *account.disk;
  account.held = false;
  note_queue(account, request);
  if (device_.seeks()) runs_.enqueued(account, request, now);
  // Budget is capped only here, so a disk that keeps waiting can save up for a request of any size.
  if (disk.queue.size() == 1) account.vtime = std::max(account.vtime, clock_.now() - most_budget());
  if (&request == &disk.queue.front()) line_up(account);
}

void IoCost::withdrawn(NodeId disk, Instant now) {
  advance(now);
  accounts_[disk].held = true;
  if (runs_.owner() == &accounts_[disk]) runs_.end();
  line_up(accounts_[disk]);
}

// Their budgets are capped by moving all by the same amount, so weights still count under a group's limit.
void IoCost::resumed(std::span<const NodeId> disks, Instant now) {
  advance(now);
  VTime excess;
  for (const NodeId id : disks) {
    if (!line_.contains(id)) excess = std::max(excess, clock_.now() - most_budget() - accounts_[id].vtime);
  }
  for (const NodeId id : disks) {
    Account& account = accounts_[id];
    if (!line_.contains(id)) account.vtime += excess;
    account.usage.pressed |= std::exchange(account.held, false);
    note_queue(account, account.disk->queue.front());
    line_up(account);
  }
}

void IoCost::note_queue(Account& account, const Request& request) {
  Usage& usage = account.usage;
  usage.most_outstanding =
      std::max(usage.most_outstanding, account.disk->queue.size() + account.disk->in_flight);
  usage.has_small |= request.length <= device_.direction(request.op).piece;
}

void IoCost::completed(const Piece& piece, Instant now) {
  Account& account = accounts_[piece.request->disk];
  runs_.completed(account, now);
  last_progress_ = now;

  traffic_.completed += piece.cost;
  if (piece.request->op == Op::read) traffic_.reads_completed += piece.cost;
  traffic_.dearest = std::max(traffic_.dearest, piece.cost);
  traffic_.slots_completed += Slots::of(piece);
  ++traffic_.pieces_completed;
  traffic_.latencies += now - piece.issued;
  if (const Op op = piece.request->op; moves_data(op)) {
    // A request is not blamed for its own size, nor for the time that we held it.
    const bool met = now - piece.issued - to_duration(piece.cost) <= device_.direction(op).latency;
    Verdicts& verdicts = op == Op::read ? account.usage.reads : account.usage.writes;
    ++(met ? verdicts.met : verdicts.missed);
  }
}

void IoCost::advance(Instant now) {
  if (now <= advanced_) return;
  const Duration elapsed = now - advanced_;
  advanced_ = now;
  if (held_for_ != nullptr) traffic_.*held_for_ += elapsed;
  within_vrate_.accrue(elapsed);
  below_pace_floor_.accrue(elapsed);
  const VTime line_horizon = line_.empty() ? kNoHorizon : accounts_[line_.first()].finish + lead();
  clock_.advance(elapsed, std::min(line_horizon, pacers_horizon()));
}

// The clock can go this far before a pacer would lose budget. One that is in line holds it from there.
VTime IoCost::pacers_horizon() const {
  VTime horizon = kNoHorizon;
  for (const NodeId id : pacers_) {
    if (!line_.contains(id)) horizon = std::min(horizon, accounts_[id].vtime + most_budget());
  }
  return horizon;
}

// Between plans prices only rise, as disks wake or take back their weight. So a disk whose place was
// worked out for an older tree can only move back, and it is enough to check the first.
Account* IoCost::first_in_line() {
  while (!line_.empty()) {
    Account& first = accounts_[line_.first()];
    if (first.generation == tenants_.tree.generation()) return &first;
    line_up(first);
  }
  return nullptr;
}

bool IoCost::has_slot(const Account& account) const {
  const bool may_skip = account.disk->in_flight < kSkippersPieces && !is_pressed(account);
  return slots_.has_room(may_skip ? 2 * depth() : depth());
}

// True if the disk can pay for its first request. Otherwise sets the timer for when it can.
bool IoCost::find_budget(const Account& account, Instant now) {
  if (account.finish <= clock_.now()) return true;
  if (depth_ == 0) {
    hold(&Traffic::out_of_budget, clock_.reaches(account.finish, now));
    return false;
  }
  if (account.finish > pacers_horizon() && !below_pace_floor_.has_some()) {
    hold(&Traffic::paced, below_pace_floor_.has_some_at(now));
    return false;
  }
  if (is_throttling() && !within_vrate_.has_some()) {
    const bool clock_gets_there = account.finish <= pacers_horizon();
    const Instant by_clock = clock_gets_there ? clock_.reaches(account.finish, now) : kNever;
    hold(&Traffic::out_of_budget, std::min(by_clock, within_vrate_.has_some_at(now)));
    return false;
  }
  clock_.skip_to(account.finish);
  return true;
}

NodeId IoCost::begin_run(Account& account, Instant now) {
  const Instant gathered = account.woke + runs_.gathering();
  if (now < gathered) return hold(nullptr, gathered);
  if (runs_.begin(account, split_, now)) {
    const NodeId owner = continue_run(now);
    if (owner != kNobody || runs_.owner() != nullptr) return owner;
    runs_.begin(account, split_, now);
  }
  return account.id;
}

// A run goes on whatever its owner's budget: the owner then waits that much longer for the next.
NodeId IoCost::continue_run(Instant now) {
  Account& owner = *runs_.owner();
  if (runs_.find_continuation()) {
    if (!slots_.has_room(depth())) return hold(&Traffic::out_of_slots, kNever);
    return owner.id;
  }
  if (const Instant until = runs_.wait_until(now); until > now) return hold(nullptr, until);
  const DeviceTime waited = idled(now);
  runs_.end();
  charge(owner, waited, waited);
  line_up(owner);
  return kNobody;
}

// The time that the head has stood still for a run's owner, if anybody else wanted it.
DeviceTime IoCost::idled(Instant now) const {
  const bool others_wait = line_.size() > (line_.contains(runs_.owner()->id) ? 1 : 0);
  return others_wait ? runs_.idled(now) : DeviceTime();
}

// vrate is in the model's terms, so a surcharge counts between disks only.
void IoCost::charge(Account& account, DeviceTime cost, DeviceTime billed) {
  Hierarchy& tree = tenants_.tree;
  if (tree.is_active(account.id)) {
    // A run can cost more than the price that its owner stood in line for.
    const auto paid = [&] { return account.vtime + billed / tree.shares(account.id).now; };
    while (tree.is_donating(account.id) && paid() > clock_.now()) tree.take_back(account.id, kTakeBackStep);
    account.vtime = paid();
  }
  account.usage.cost += billed;
  if (is_throttling()) within_vrate_.spend(cost);
  below_pace_floor_.spend(cost);
}

// Gives the disk its place for the first of its requests, at today's price.
void IoCost::line_up(Account& account) {
  if (account.disk->queue.empty()) return line_.remove(account.id);
  Hierarchy& tree = tenants_.tree;
  const DeviceTime cost = surcharged(account.disk->peek(piece_limit(account)));
  for (;;) {
    account.finish = account.vtime + cost / tree.shares(account.id).now;
    if (!tree.is_donating(account.id) || !is_pressed(account)) break;
    tree.take_back(account.id, kTakeBackStep);
  }
  account.generation = tree.generation();
  line_.place(account.id, account.finish.count());
}

Bytes IoCost::piece_limit(const Account& account) const {
  if (!split_ || account.id == spared_) return kWhole;
  return device_.direction(account.disk->queue.front().op).piece;
}

NodeId IoCost::hold(Duration Traffic::* reason, Instant until) {
  held_for_ = reason;
  wake_time_ = until;
  return kNobody;
}

}  // namespace fairdisk::control
