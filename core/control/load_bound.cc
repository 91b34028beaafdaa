#include "core/control/load_bound.h"

#include <utility>

namespace fairdisk::control {
namespace {

// On a busy host a greater depth always seems to gain, until no request is left for a policy to order. So
// the search may add half to where it starts, or go this far, in case that came from a poor model.
constexpr std::uint32_t kAlwaysAllowed = 16;

}  // namespace

void LoadBound::reconfigured() {
  const std::uint32_t first = std::max(device_.depth, Slots::kFewest);
  last_depth_ = std::clamp(first + first / 2, kAlwaysAllowed, Slots::kMost);
  if (std::exchange(first_depth_, first) != first) finder_.restart(first);
}

bool LoadBound::has_room(Instant now) {
  const bool room = slots_.has_room(depth());
  traffic_.out_of_slots += now - std::min(full_since_, now);
  full_since_ = room ? kNever : now;
  return room;
}

void LoadBound::completed(const Piece& piece, Instant now) {
  traffic_.completed += piece.cost;
  traffic_.dearest = std::max(traffic_.dearest, piece.cost);
  traffic_.slots_completed += Slots::of(piece);
  traffic_.latencies += now - piece.issued;
}

void LoadBound::report(Report& report) {
  report.traffic = std::exchange(traffic_, {});
  if (report.length <= Duration()) return;
  if (pinned_ > 0) return finder_.restart(pinned_);
  finder_.update(report, {});
  if (!finder_.is_measuring() && finder_.depth() != depth()) finder_.restart(depth());
}

}  // namespace fairdisk::control
