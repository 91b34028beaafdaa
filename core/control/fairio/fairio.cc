#include "core/control/fairio/fairio.h"

#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

// Some forty requests of a hard disk. The window is the paper's 20 cycles.
constexpr Duration kCycle = std::chrono::milliseconds(200);
constexpr double kCycleService = nanoseconds(kCycle);
constexpr double kFadingWindow = 20 * kCycleService;

// The paper's value: a disk whose share buys fewer requests sits the cycle out.
constexpr double kClassThreshold = 1;

// The time per request is the mean of about this many. It is a guess until the first has completed, and
// bounded so that a request longer than a cycle can still be bought.
constexpr int kSamples = 64;
constexpr double kFirstGuess = 1e6;
constexpr double kShortestRequest = 100;
constexpr double kLongestRequest = kCycleService / 8;

// A disk that is served whenever it asks waits for less than this part of the time.
constexpr double kKeptWaiting = 0.5;

// An idle disk stays active for a larger excess than this.
constexpr double kWorthOwing = kCycleService / 20;

// A stripe gains a little from any greater depth, so a search would go on until no request is left for us
// to order. This many for each member keep it 96% busy.
constexpr double kSlotsPerSpindle = 14;

}  // namespace

void FairIo::grow(std::size_t nodes) {
  classes_.resize(nodes);
  make_room(members_, nodes);
  make_room(contenders_, nodes);
  by_credit_.grow(nodes);
  by_service_.grow(nodes);
  time_.resize(nodes);
}

// It has no history, which is the paper's hypothetical window of perfect shares.
void FairIo::woke(NodeId disk, Instant /*now*/) {
  std::erase(members_, disk);
  classes_[disk] = {.time_per_request = kFirstGuess, .sampled = time_.of(disk), .had = time_.of(disk)};
}

void FairIo::enqueued(const Request& request, Instant now) {
  classes_[request.disk].held = false;
  note_queue(request.disk, now);
  if (state_.disks[request.disk].queue.size() == 1) rank(request.disk);
}

void FairIo::withdrawn(NodeId disk, Instant now) {
  classes_[disk].held = true;
  note_queue(disk, now);
  rank(disk);
}

void FairIo::resumed(std::span<const NodeId> disks, Instant now) {
  double least = HUGE_VAL;
  for (const NodeId id : disks) least = std::min(least, classes_[id].carried);
  for (const NodeId id : disks) {
    classes_[id].carried -= least;
    note_queue(id, now);
    rank(id);
  }
}

NodeId FairIo::choose(Instant now) {
  if (!bound_.has_room()) return kNobody;
  if (now - began_ >= kCycle || generation_ != state_.tree.generation()) begin_cycle(now);
  if (const NodeId disk = first_with_credit(); disk != kNobody) return disk;

  // The device is under-loaded. Fast-forward if a new cycle may bring credits, or else fill it with a batch.
  const NodeId waiting = least_served();
  // A new cycle takes a look at every member, so there must have been a request for each since the last.
  if (waiting == kNobody || !credit_spent_ || issued_ < members_.size()) return waiting;
  begin_cycle(now);
  const NodeId disk = first_with_credit();
  return disk != kNobody ? disk : least_served();
}

// The one that is least far through its credits, so that all spend them evenly over the cycle.
// Credits are revoked as time passes, so the first is checked.
NodeId FairIo::first_with_credit() {
  for (; !by_credit_.empty(); by_credit_.remove(by_credit_.first())) {
    if (has_credit(by_credit_.first())) return by_credit_.first();
  }
  return kNobody;
}

// Service only grows between one ranking of a disk and the next, so the first is right if it stays first.
NodeId FairIo::least_served() {
  while (!by_service_.empty()) {
    const NodeId id = by_service_.first();
    by_service_.place(id, service(id));
    if (by_service_.first() == id) return id;
  }
  return kNobody;
}

bool FairIo::has_credit(NodeId id) const {
  const Class& disk = classes_[id];
  return disk.issued + 1 <= disk.credits && utilized(id) < disk.share;
}

// In cycles, with what it has at the device and its next request.
double FairIo::service(NodeId id) const {
  const Class& disk = classes_[id];
  const double coming = (state_.disks[id].in_flight + 1) * disk.time_per_request;
  return disk.carried + (disk.deviation + utilized(id) + coming) / (disk.due * kCycleService);
}

void FairIo::rank(NodeId id) {
  const Class& disk = classes_[id];
  // One that has woken is due nothing until the next cycle, which its waking brings on.
  if (disk.waiting_since == kNever || disk.due == 0) {
    by_credit_.remove(id);
    by_service_.remove(id);
    return;
  }
  if (has_credit(id)) by_credit_.place(id, disk.carried + (disk.issued + 1) / disk.credits);
  by_service_.place(id, service(id));
}

Piece FairIo::issue(NodeId disk, bool out_of_turn, Instant now) {
  Class& issuer = classes_[disk];
  credit_spent_ |= ++issuer.issued <= issuer.credits;
  ++issued_;
  if (out_of_turn) ++issuer.out_of_turn;
  const Piece piece = state_.disks[disk].take(kWhole, now);
  time_.issued(piece);
  note_queue(disk, now);
  rank(disk);
  return piece;
}

void FairIo::completed(const Piece& piece, Instant now) {
  bound_.completed(piece, now);
  time_.completed(piece, now);
  const NodeId id = piece.request->disk;
  const Duration total = time_.of(id);
  Class& disk = classes_[id];
  const double took = nanoseconds(total - std::exchange(disk.sampled, total));
  disk.samples = std::min(disk.samples + 1, kSamples);
  disk.time_per_request =
      std::max(std::lerp(disk.time_per_request, took, 1.0 / disk.samples), kShortestRequest);
  if (by_service_.contains(id)) by_service_.place(id, service(id));
}

bool FairIo::is_owing(NodeId disk) const {
  const Class& idle = classes_[disk];
  const double excess = idle.deviation + std::max(utilized(disk) - idle.due * kCycleService, 0.0);
  return excess > kWorthOwing && !state_.slots.empty();
}

void FairIo::report(Instant /*now*/, Report& /*report*/) {
  bound_.pin(static_cast<std::uint32_t>(time_.spindles() * kSlotsPerSpindle));
}

void FairIo::begin_cycle(Instant now) {
  time_.advance(now);
  audit(now);
  Hierarchy& tree = state_.tree;
  members_.clear();
  for (const NodeId id : tree.active()) {
    if (!tree.is_leaf(id)) continue;
    members_.push_back(id);
    Class& disk = classes_[id];
    disk.due = tree.shares(id).due.count();
    disk.carried =
        disk.held ? disk.carried + disk.issued * disk.time_per_request / (disk.due * kCycleService) : 0;
    disk.held &= disk.waiting_since == kNever;
    disk.issued = disk.out_of_turn = 0;
    disk.had = time_.of(id);
    disk.waited = {};
  }
  allot();
  for (const NodeId id : members_) rank(id);
  began_ = now;
  generation_ = tree.generation();
  credit_spent_ = false;
  issued_ = 0;
}

// Steps 1 and 2. Deviations arise only between the disks that contended. So one that asked for less than
// its share is owed nothing, and those that took what it left owe nothing.
void FairIo::audit(Instant now) {
  const double length = nanoseconds(now - began_);
  double all = 0;
  for (const NodeId id : members_) all += utilized(id);
  const auto effective = [&](NodeId id) {
    const Class& disk = classes_[id];
    const double in_turn = utilized(id) - disk.out_of_turn * disk.time_per_request;
    return std::max(in_turn, std::min(utilized(id), disk.due * all));
  };

  const double fading = std::exp(-length / kFadingWindow);
  double served = 0;
  double dues = 0;
  contenders_.clear();
  for (const NodeId id : members_) {
    note_queue(id, now);
    Class& disk = classes_[id];
    const bool kept_waiting = nanoseconds(disk.waited) > length * kKeptWaiting;
    const bool saving_up = kept_waiting && disk.credits < kClassThreshold && disk.deviation < 0;
    if (!saving_up) disk.deviation *= fading;
    if (!kept_waiting && effective(id) <= disk.due * all) continue;
    contenders_.push_back(id);
    served += effective(id);
    dues += disk.due;
  }
  for (const NodeId id : contenders_)
    classes_[id].deviation += effective(id) - served * classes_[id].due / dues;
}

// Steps 3 and 4. Compensation mode gives the under-served what they lack, up to the whole cycle.
// Proportional mode shares the rest by weight, less each disk's excess.
void FairIo::allot() {
  const auto lack = [](const Class& disk) { return std::max(-disk.deviation, 0.0); };
  const auto claim = [](const Class& disk) {
    return std::max(disk.due * kCycleService - std::max(disk.deviation, 0.0), 0.0);
  };
  double lacks = 0;
  double claims = 0;
  for (const NodeId id : members_) {
    lacks += lack(classes_[id]);
    claims += claim(classes_[id]);
  }
  const double compensation = std::min(lacks, kCycleService);
  for (const NodeId id : members_) {
    Class& disk = classes_[id];
    disk.share = (lacks > 0 ? compensation * lack(disk) / lacks : 0) +
                 (claims > 0 ? (kCycleService - compensation) * claim(disk) / claims : 0);
    disk.credits = disk.share / std::min(disk.time_per_request, kLongestRequest);
    if (disk.credits < kClassThreshold) disk.credits = 0;
  }
}

void FairIo::note_queue(NodeId disk, Instant now) {
  Class& noted = classes_[disk];
  noted.waited += now - std::min(noted.waiting_since, now);
  noted.waiting_since = state_.disks[disk].queue.empty() ? kNever : now;
}

}  // namespace fairdisk::control
