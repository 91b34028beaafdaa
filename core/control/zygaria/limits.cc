#include "core/control/zygaria/limits.h"

#include <utility>

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// Without a burst, this much is saved: enough that a late timer or a busy device costs nothing.
constexpr Duration kSaving = milliseconds(60);

// A disk that has reached its limit on time waits a little longer, to go on with several requests. Where
// nobody else fills the device, the bursts are longer: they are how we know its speed.
constexpr Duration kGathering = milliseconds(10);
constexpr Duration kLongGathering = milliseconds(100);
constexpr Duration kTimeSaving = kLongGathering + kGathering;

// Its groups' ceilings do not hold an urgent disk. Were all that it took past them owed, a long flood would
// shut their other disks out for many times as long.
constexpr Duration kMostOverdraft = milliseconds(1000);

}  // namespace

void Limits::CapBuckets::set(const Cap& cap, Instant now) {
  constexpr double kSecond = 1e9;
  total.set_rate(cap.total / kSecond, now);
  directions[0].set_rate(cap.read / kSecond, now);
  directions[1].set_rate(cap.write / kSecond, now);
}

void Limits::CapBuckets::spend(bool writes, double tokens, Instant now, Duration saving) {
  total.spend(tokens, now, saving);
  directions[writes].spend(tokens, now, saving);
}

void Limits::sla_changed(NodeId id, double speed, Instant now) {
  buckets_[id].closed_until = {};
  buckets_[id].iops.set(state_.sla[id].iops, now);
  buckets_[id].bytes.set(state_.sla[id].bps, now);
  set_speed(id, speed, now);
}

void Limits::review(double speed, Instant now) {
  if (!any()) return;
  for (const NodeId id : state_.tree.active()) set_speed(id, speed, now);
}

void Limits::set_speed(NodeId id, double speed, Instant now) {
  buckets_[id].time.set_rate(state_.sla[id].limit.value_or(Share()).count() * speed, now);
}

Limits::Release Limits::release(const Request& request, bool has_backlog, Instant now) const {
  Release release;
  for (NodeId id = request.disk; id != kRoot; id = state_.tree.parent(id)) {
    const Buckets& buckets = buckets_[id];
    if (const Instant even = buckets.time.even_at(); even > now && even + kGathering > release.at) {
      release = {even + kGathering, id};
    }
    if (has_backlog && buckets.closed_until > std::max(now, release.at)) release = {buckets.closed_until, id};
    if (request.command && state_.sla_counts.caps > 0) {
      const bool writes = request.command->op != Op::read;
      const Instant even = std::max(buckets.iops.even_at(writes), buckets.bytes.even_at(writes));
      if (even > release.at) release = {even, id, true};
    }
    if (state_.sla[id].urgent) break;
  }
  return release;
}

Instant Limits::gather(NodeId disk, Release release, bool for_burst, Instant now) {
  // A cap needs no speed, but one that kept the device from ever filling would leave a limit above it blind.
  if (release.by_cap)
    return release.at +
           (for_burst && release.node == disk && is_under_limit(disk) ? kLongGathering : Duration());

  // All disks below the node that have a backlog wait together, or one that came later would spend what the
  // others wait for. Single requests pass.
  Buckets& buckets = buckets_[release.node];
  if (buckets.closed_until <= now || (for_burst && !buckets.for_burst)) {
    buckets.closed_until = buckets.time.even_at() + (for_burst ? kLongGathering : kGathering);
    buckets.for_burst = for_burst;
  }
  return std::max(release.at, buckets.closed_until);
}

bool Limits::is_under_limit(NodeId node) const {
  while (node != kRoot && !state_.sla[node].limit) node = state_.tree.parent(node);
  return node != kRoot;
}

void Limits::issued(const Piece& piece) {
  const std::optional<Request::Command> command = std::exchange(piece.request->command, std::nullopt);
  if (!any()) return;
  const bool urgent = state_.sla[piece.request->disk].urgent;
  for (NodeId id = piece.request->disk; id != kRoot; id = state_.tree.parent(id)) {
    Buckets& buckets = buckets_[id];
    const Instant free_from = urgent && id != piece.request->disk ? piece.issued + kMostOverdraft : kNever;
    if (buckets.time.even_at() < free_from) buckets.time.spend(piece.cost.count(), piece.issued, kTimeSaving);
    if (!command || state_.sla_counts.caps == 0) continue;
    const bool writes = command->op != Op::read;
    const bool gathers = id == piece.request->disk && is_under_limit(id);
    const Duration saving = std::max(state_.sla[id].burst, gathers ? kTimeSaving : kSaving);
    if (buckets.iops.even_at(writes) < free_from) buckets.iops.spend(writes, 1, piece.issued, saving);
    if (moves_data(command->op) && buckets.bytes.even_at(writes) < free_from) {
      buckets.bytes.spend(writes, static_cast<double>(command->length.count()), piece.issued, saving);
    }
  }
}

}  // namespace fairdisk::control
