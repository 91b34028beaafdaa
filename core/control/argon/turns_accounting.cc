// The part of Turns that says whose time each moment was, and learns the solo rates from that.
#include <cmath>
#include <utility>

#include "core/control/argon/turns.h"

namespace fairdisk::control {
namespace {

// A disk whose writes have delayed a flush by a quantum is confined, and stays so while they take this part
// of one.
constexpr double kDelayToStay = 0.25;
constexpr Duration kConfinedFor = std::chrono::seconds(2);

// Writes are blamed for at most this many times what they would take alone. Flushes overlap, and so may
// also wait for writes that another has covered.
constexpr double kMostBlame = 4;

// How far off a measured solo rate may be, mostly from the ends of its turn.
constexpr double kMeasuringError = 0.12;

bool flushes(const Request& request) { return request.op == Op::flush || request.fua; }

}  // namespace

void Turns::issued(Piece& piece) {
  piece.turn = turn_;
  const Request& request = *piece.request;
  Account& account = accounts_[request.disk];
  const bool in_turn = request.disk == holder_;
  if (request.op == Op::write) {
    if (!request.fua) cache_.wrote(request.disk, piece.work(), in_turn);
    if (in_turn) burst_ += time_alone(account, piece.work());
    if (in_turn && has_sent_burst()) review_soon();
  }
  if (!flushes(request)) return;
  if (in_turn && request.op == Op::flush) burst_ = 0;
  ++account.flushes;
  cache_.flush_began();
}

void Turns::completed(const Piece& piece, Instant now) {
  const Request& request = *piece.request;
  Account& account = accounts_[request.disk];
  const DeviceTime work = piece.work();
  if (request.disk == owner_) {
    owners_work_ += work;
  } else {
    account.overlapped += work;
    // Of a burst, a flush will tell the time.
    if (request.op == Op::write && account.confined && piece.turn == account.last_turn)
      account.solo.add(work, 0);
    const double taken = std::min(
        {time_alone(account, work), work.count() / state_.capacity.speed(), nanoseconds(now - piece.issued)});
    if (state_.disks[owner_].is_busy()) refund_owner(taken, now);
    if (owner_ != kNobody && request.op == Op::write) undisturbed_since_ = now;
  }
  if (flushes(request)) {
    --account.flushes;
    charge_flush(piece, now);
    // A durable write may or may not empty the cache, and must not clear its own disk's record.
    cache_.flush_ended(request.op == Op::flush ? kNobody : request.disk);
  }
  if (leftovers_ > 0 && piece.turn != turn_ && --leftovers_ == 0) change_owner(now);
}

// A disk is taken to fill the device when it is alone, unless its turns have clearly told otherwise. Until it
// has had one the model counts too, as flash seems slower than it is while requests are split.
double Turns::time_alone(const Account& account, DeviceTime work) const {
  const double full = full_rate();
  const double by_model = device_.seeks() ? 0 : std::min(ceiling_, 1.0);
  const double rate = account.solo.rate().value_or(std::max(full, by_model));
  return work.count() / (fills_device(rate) ? std::max(full, rate * (1 - kMeasuringError / 2)) : rate);
}

bool Turns::fills_device(double solo_rate) const {
  return std::abs(solo_rate / full_rate() - 1) < kMeasuringError;
}

void Turns::change_owner(Instant now) {
  end_sample(now);
  owner_ = holder_;
  undisturbed_since_ = now;
  owners_sleep_ = state_.disks[owner_].demand.slept(now);
  if (has_sent_burst()) review_soon();
}

// Work counts when it completes, so a part of a turn would tell little.
void Turns::end_sample(Instant now) {
  count_owners_time(now);
  Account& account = accounts_[owner_];
  // What the handing over has cost is not the owner's alone to bear. And the clock has seen only a part of a
  // burst.
  const double overcharged = owned_for_ - time_alone(account, owners_work_);
  account.lag += account.confined ? overcharged : std::clamp(overcharged, 0.0, owned_for_ * kMeasuringError);
  account.solo.add(std::exchange(owners_work_, {}), std::exchange(owned_for_, 0));
}

void Turns::count_owners_time(Instant now) {
  const double time = nanoseconds(now - std::exchange(counted_until_, now));
  if (owner_ == kNobody || time <= 0) return;
  accounts_[owner_].lag -= time;
  owned_for_ += time;
  const Duration sleep = state_.disks[owner_].demand.slept(now);
  const double slept = nanoseconds(sleep - std::exchange(owners_sleep_, sleep));
  const double memory = std::max(std::min(owned_for_, quantum_), time);
  owner_sleeps_ = std::lerp(owner_sleeps_, slept / time, time / memory);
}

// Another disk has taken this much of the owner's time.
void Turns::refund_owner(double time, Instant now) {
  count_owners_time(now);
  time = std::min(time, owned_for_);
  accounts_[owner_].lag += time;
  owned_for_ -= time;
}

// What a flush took beyond its usual time was spent on the writes before it.
void Turns::charge_flush(const Piece& flush, Instant now) {
  const NodeId flusher = flush.request->disk;
  const bool owns = flusher == owner_;
  const DeviceTime all = cache_.flushing_but(kNobody);
  const DeviceTime others = cache_.flushing_but(flusher);
  const double undisturbed = owns ? nanoseconds(now - std::max(flush.issued, undisturbed_since_)) : 0;
  // A cache makes the device seem faster than it is.
  const double bare = flush.cost.count() / std::min(state_.capacity.speed(), 1.0);
  double& alone = accounts_[flusher].flush_alone;
  if (owns && others == DeviceTime() && flush.issued >= undisturbed_since_) alone = undisturbed;
  const double usual = alone > 0 ? alone : bare;

  for (const WriteCache::Writer& writer : cache_.writers()) {
    const WriteCache::Writes& writes = writer.flushing;
    if (writes.all == DeviceTime()) continue;
    // What a disk wrote between its turns it has paid for already, at its solo rate.
    const double paid = 1 - writes.in_turns / writes.all;
    if (writer.disk == flusher) {
      if (undisturbed > bare) refund_owner((undisturbed - bare) * (writes.all / all) * paid, now);
      continue;
    }
    // A flush also waits for whatever else is at the device, so only an undisturbed one can tell anything
    // new.
    Account& account = accounts_[writer.disk];
    const double took = account.confined ? nanoseconds(now - flush.issued) : undisturbed;
    const double delay = std::min({(took - usual) * (writes.all / others), took * (writes.all / all),
                                   time_alone(account, writes.all) * kMostBlame});
    if (delay <= 0) continue;
    if (owns) refund_owner(std::min(delay, undisturbed), now);
    account.solo.add({}, delay * (1 - paid));
    if (!account.confined) account.lag -= delay * (1 - paid);
    if (delay < quantum_ * (account.confined ? kDelayToStay : 1)) continue;
    account.delayed = flusher;
    account.confined_until = now + kConfinedFor;
  }
}

}  // namespace fairdisk::control
