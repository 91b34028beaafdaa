#include "core/control/depth.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

// A window holds this many pieces, and this many times the dearest of them, as those at its edges blur it.
constexpr std::uint64_t kPiecesPerWindow = 200;
constexpr double kDearestPerWindow = 25;
constexpr Duration kShortestWindow = std::chrono::milliseconds(40);

// A step is a quarter of the depth, and pays if it gains this much.
constexpr double kWorthGaining = 0.025;

// The gains beyond that which prove it. To undo a step up takes `kProofToUndo` times as much, since one
// step too few costs throughput, and one too many only a little latency.
constexpr double kProof = 0.04;
constexpr double kProofToUndo = 8;

// So does this many times the difference that two windows show by chance.
constexpr double kProofPerNoise = 3;

// The depth is too great if this many windows' pieces end with slots to spare before one window is full.
constexpr std::uint64_t kWindowsOfSlack = 4;

}  // namespace

void DepthSearch::configure(std::uint32_t first, std::uint32_t least, std::uint32_t most) {
  least_ = least;
  most_ = most;
  move_to(std::exchange(first_, first) == first ? lower_ : first);
}

std::uint32_t DepthSearch::upper() const { return std::min(lower_ + std::max(lower_ / 4, 1U), most_); }

void DepthSearch::completed(const Piece& piece, bool withheld, Instant now) {
  // Completions that we hear of together are all of one moment, and so is the room that they make.
  const bool loaded = slots_.fills(depth()) || now == last_completion_;
  const Instant before = std::exchange(last_completion_, loaded ? now : kNever);
  if (!loaded && !withheld) follow_slack();
  if (!loaded || before == kNever) return;

  window_.length += now - before;
  window_.completed += piece.cost;
  window_.dearest = std::max(window_.dearest, piece.cost);
  if (++window_.pieces < kPiecesPerWindow || window_.length < kShortestWindow ||
      window_.completed < window_.dearest * kDearestPerWindow) {
    return;
  }
  if (lower_rate_ > 0) {
    judge(window_.rate() / std::exchange(lower_rate_, 0) - 1);
  } else {
    lower_rate_ = window_.rate();
    const double last = std::exchange(last_lower_rate_, lower_rate_);
    if (last > 0) noise_ = (noise_ + std::abs(lower_rate_ - last) / std::max(lower_rate_, last)) / 2;
  }
  window_ = {};
  slack_pieces_ = slack_peak_ = 0;
}

void DepthSearch::judge(double gain) {
  const double chance = noise_ * kProofPerNoise;
  evidence_ += gain - kWorthGaining;
  if (evidence_ > kProof + chance) {
    descending_ = false;
    move_to(upper());
  } else if (evidence_ < -chance - (descending_ ? 0 : kProof * kProofToUndo)) {
    descending_ = true;
    move_to(lower_ - std::max(lower_ / 5, 1U));
  }
}

// The device may be overfull although the tenants have too few requests to reach the bound.
void DepthSearch::follow_slack() {
  slack_peak_ = std::max(slack_peak_, slots_.used());
  if (++slack_pieces_ < kPiecesPerWindow * kWindowsOfSlack) return;
  if (slack_peak_ > Slots::kSeveral + 1) move_to(slack_peak_ - slack_peak_ / 4);
  slack_pieces_ = slack_peak_ = 0;
}

void DepthSearch::move_to(std::uint64_t depth) {
  const auto allowed = static_cast<std::uint32_t>(std::clamp<std::uint64_t>(depth, least_, most_));
  evidence_ = 0;
  if (std::exchange(lower_, allowed) == allowed) return;
  window_ = {};
  lower_rate_ = last_lower_rate_ = 0;
}

}  // namespace fairdisk::control
