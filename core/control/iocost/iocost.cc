#include "core/control/iocost/iocost.h"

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
  review_turns(now);
  ready_time_ = kNever;
  Account* first = first_in_line();
  if (first == nullptr) return kNobody;
  if (const NodeId holder = turns_.holder(); holder != kNobody && first->finish > clock_.now()) {
    // What the holder leaves is its own. A disk that passes its turn has only the budget that time brings.
    if (!line_.contains(holder)) {
      ready_time_ = clock_.reaches(first->finish, now);
      return kNobody;
    }
    first = &accounts_[holder];
  }
  yielded_ = must_yield(*first);
  if (yielded_ || !has_slot(*first) || !find_budget(*first, now)) return kNobody;
  const Instant in_order = device_.seeks() ? elevator_.sort(*first, turns_.quantum()) : now;
  if (in_order <= now) return first->id;
  ready_time_ = in_order;
  return kNobody;
}

Piece IoCost::issue(NodeId disk, bool out_of_turn, Instant now) {
  advance(now);
  Account& account = accounts_[disk];
  const VTime latest = out_of_turn ? std::max(account.vtime, clock_.now()) : kNoHorizon;
  account.usage.pressed |= is_pressed(account);
  Piece piece = account.disk->take(piece_limit(account), now);
  if (device_.seeks()) piece.cost += piece.seek = elevator_.issued(account, piece);
  if (slots_.empty()) last_progress_ = now;
  turns_.issued(piece);
  charge(account, piece.cost);
  account.vtime = std::min(account.vtime, latest);
  line_up(account);
  return piece;
}

void IoCost::woke(NodeId disk, Instant now) {
  advance(now);
  Account& account = accounts_[disk];
  account.vtime = clock_.now() - waking_budget();
  account.usage = {};
  turns_.woke(disk, now);
  if (lone_ != kNobody && disk != lone_) harmless_depth_ = 0;
  woke_since_report_ = true;
}

void IoCost::enqueued(const Request& request, Instant now) {
  advance(now);
  Account& account = accounts_[request.disk];
  const DiskQueue& disk = *account.disk;
  account.held = false;
  note_queue(account, request);
  // Budget is capped only here, so a disk that keeps waiting can save up for a request of any size.
  if (disk.queue.size() == 1) account.vtime = std::max(account.vtime, clock_.now() - most_budget());
  if (&request == &disk.queue.front() || !line_.contains(account.id)) line_up(account);
  review_turns(now);  // while the pause that this request ends can still be seen
}

void IoCost::withdrawn(NodeId disk, Instant now) {
  advance(now);
  accounts_[disk].held = true;
  turns_.held(disk);
  line_up(accounts_[disk]);
}

// Their budgets are capped by moving all by the same amount, so weights still count under a group's limit.
void IoCost::resumed(std::span<const NodeId> disks, Instant now) {
  advance(now);
  VTime excess;
  for (const NodeId id : disks) {
    const Account& account = accounts_[id];
    if (!account.waiting) excess = std::max(excess, clock_.now() - most_budget() - account.vtime);
  }
  for (const NodeId id : disks) {
    Account& account = accounts_[id];
    if (!account.waiting) account.vtime += excess;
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
  last_progress_ = now;
  slots_completed_ += Slots::of(piece);
  if (may_exceed_depth(turns_.holder()) || harmless_depth_ > search_.lower()) {
    search_.rest();
  } else {
    search_.completed(piece, std::exchange(yielded_, false) || turns_.holder() != kNobody, now);
  }
  turns_.completed(piece, now);
  if (const Op op = piece.request->op; moves_data(op)) {
    // A request is not blamed for its own size, nor for the time that we held it.
    const bool met = now - piece.issued - to_duration(piece.cost) <= device_.direction(op).latency;
    Verdicts& verdicts = op == Op::read ? account.usage.reads : account.usage.writes;
    ++(met ? verdicts.met : verdicts.missed);
  }
}

void IoCost::advance(Instant now) {
  if (now <= advanced_) return;
  const Duration elapsed = now - std::exchange(advanced_, now);
  within_vrate_.accrue(elapsed);
  clock_.advance(elapsed, line_.empty() ? kNoHorizon : accounts_[line_.first()].finish + lead());
}

// The clock runs on in a turn, so those who wait it out gain budget. They keep only what makes up for the
// holder's spending. With more they would stand before it in the line afterwards, and it would live on turns
// alone.
void IoCost::review_turns(Instant now) {
  const NodeId was = turns_.holder();
  if (!turns_.review(now)) return;
  if (turns_.holder() != was) {
    const VTime unspent = clock_.now() - std::exchange(spent_in_turn_, clock_.now());
    for (const NodeId id : state_.tree.active()) {
      Account& account = accounts_[id];
      if (was != kNobody && account.waiting && !line_.contains(id))
        account.vtime += std::max(std::min(unspent, clock_.now() - account.finish), VTime());
    }
  }
  line_up_all();
}

// Between plans prices only rise, as disks wake or take back their weight. So a disk whose place was
// worked out for an older tree can only move back, and it is enough to check the first.
Account* IoCost::first_in_line() {
  while (!line_.empty()) {
    Account& first = accounts_[line_.first()];
    if (first.generation == state_.tree.generation()) return &first;
    line_up(first);
  }
  return nullptr;
}

// A holder has the device as it would alone, so that it does not wait for us while the others wait for it.
bool IoCost::may_exceed_depth(NodeId disk) const {
  return disk != kNobody && disk == turns_.holder() && !in_turns_.applies_to(disk) && !device_.seeks();
}

bool IoCost::has_slot(const Account& account) const {
  if (may_exceed_depth(account.id)) {
    const Duration in_flight = to_duration(account.disk->cost_in_flight * (1 / state_.capacity.speed()));
    if (turns_.is_confined(account.id) || 2 * in_flight < turns_.quantum()) return true;
  }
  const bool may_skip = account.disk->in_flight < kSkippersPieces && !is_pressed(account);
  return slots_.has_room(may_skip ? 2 * depth() : depth());
}

// Whether the slots that are left are kept for the next request of a disk that lags.
bool IoCost::must_yield(const Account& account) const {
  const double room = turns_.room_for(account.id);
  if (room >= 1 || line_.contains(turns_.favoured())) return false;
  const std::uint64_t others = slots_.used() - state_.disks[turns_.favoured()].slots;
  return others > 0 && static_cast<double>(others) >= room * depth();
}

// True if the disk can pay for its first request. Otherwise sets the timer for when it can.
bool IoCost::find_budget(const Account& account, Instant now) {
  if (account.finish <= clock_.now()) return true;
  if (throttling_ && !within_vrate_.has_some()) {
    ready_time_ = std::min(clock_.reaches(account.finish, now), within_vrate_.has_some_at(now));
    return false;
  }
  clock_.skip_to(account.finish);
  return true;
}

void IoCost::charge(Account& account, DeviceTime cost) {
  Hierarchy& tree = state_.tree;
  if (tree.is_active(account.id)) {
    // With a seek, a piece can cost more than the price that its disk stood in line for.
    const auto paid = [&] { return account.vtime + cost / tree.shares(account.id).now; };
    while (tree.is_donating(account.id) && paid() > clock_.now()) tree.take_back(account.id, kTakeBackStep);
    if (account.id == turns_.holder()) spent_in_turn_ += paid() - account.vtime;
    account.vtime = paid();
  }
  account.usage.cost += cost;
  if (throttling_) within_vrate_.spend(cost);
}

// Gives the disk its place for the first of its requests, at today's price.
void IoCost::line_up(Account& account) {
  account.waiting = !account.disk->queue.empty();
  if (!account.waiting) return line_.remove(account.id);
  Hierarchy& tree = state_.tree;
  const DeviceTime cost = account.disk->peek(piece_limit(account)).cost;
  for (;;) {
    account.finish = account.vtime + cost / tree.shares(account.id).now;
    if (!tree.is_donating(account.id) || !is_pressed(account)) break;
    tree.take_back(account.id, kTakeBackStep);
  }
  account.generation = tree.generation();
  if (!turns_.admits(account.id)) return line_.remove(account.id);
  line_.place(account.id, account.finish.count());
}

Bytes IoCost::piece_limit(const Account& account) const {
  const DeviceTraits::Direction& direction = device_.direction(account.disk->queue.front().op);
  if (turns_.holder() == kNobody) return between_turns_.applies_to(account.id) ? direction.piece : kWhole;
  return in_turns_.applies_to(account.id) ? direction.piece : direction.piece_in_turn;
}

}  // namespace fairdisk::control
