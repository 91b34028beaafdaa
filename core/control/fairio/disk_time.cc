#include "core/control/fairio/disk_time.h"

#include <numeric>

namespace fairdisk::control {
namespace {

// The width is judged after this many completions, and those before then count this much less.
constexpr std::uint32_t kJudgedEvery = 256;
constexpr float kFading = 0.75F;

// The host itself puts some completions out of order. A device that keeps this many in order is one head,
// and the reach of any other is judged without the farthest few.
constexpr float kInOrder = 0.9F;
constexpr float kStrays = 0.005F;

// The marks of a stripe: even the newest pieces can finish first, and yet the oldest is far likelier to
// than if all were in service.
constexpr float kNearlyAll = 0.85F;
constexpr float kFarLikelier = 2.5F;

// A member that takes this many nanoseconds over a piece has a head to move.
constexpr float kMechanical = 1.5e6F;

}  // namespace

void DiskTime::issued(const Piece& piece) {
  advance(piece.issued);
  if (in_flight_.size() == kMostTracked) return;
  in_flight_.push_back(
      {piece.request, piece.offset, piece.request->disk, static_cast<std::uint32_t>(Slots::of(piece))});
}

void DiskTime::completed(const Piece& piece, Instant now) {
  advance(now);
  const auto entry = std::ranges::find_if(in_flight_, [&](const Entry& other) {
    return other.request == piece.request && other.offset == piece.offset;
  });
  if (entry == in_flight_.end()) return;
  ++overtakers_[static_cast<std::size_t>(entry - in_flight_.begin())];
  loads_ += static_cast<float>(in_flight_.size());
  in_flight_.erase(entry);
  if (++unjudged_ == kJudgedEvery) judge_width();
}

void DiskTime::advance(Instant now) {
  if (now <= advanced_) return;
  const Duration elapsed = now - advanced_;
  advanced_ = now;
  std::uint32_t serving = 0;
  for (auto entry = in_flight_.begin(); entry != in_flight_.end() && serving < width_; ++entry) {
    serving = std::min(serving + entry->slots, width_);
  }
  if (serving == 0) return;
  busy_ += static_cast<float>(elapsed.count());
  const Duration each = elapsed / serving;
  for (auto entry = in_flight_.begin(); serving > 0; ++entry) {
    const std::uint32_t slots = std::min(entry->slots, serving);
    totals_[entry->disk] += each * slots;
    serving -= slots;
  }
}

void DiskTime::judge_width() {
  const float all = std::accumulate(overtakers_.begin(), overtakers_.end(), 0.0F);
  float reach = 0;
  for (float seen = 0; seen < all * (1 - kStrays); ++reach)
    seen += overtakers_[static_cast<std::size_t>(reach)];
  const float load = loads_ / all;
  const float oldest_first = overtakers_[0] / all;

  width_ = 1;
  spindles_ = 0;
  if (oldest_first < kInOrder) {
    if (reach < kNearlyAll * load || oldest_first * reach < kFarLikelier) {
      // There are at least `reach` channels, and hardly more than pieces in flight.
      width_ = static_cast<std::uint32_t>(std::clamp((reach + load) / 2, reach, 2 * reach));
    } else if (busy_ / overtakers_[0] >= kMechanical) {
      spindles_ = 1 / oldest_first;
    }
  }
  for (float& count : overtakers_) count *= kFading;
  loads_ *= kFading;
  busy_ *= kFading;
  unjudged_ = 0;
}

}  // namespace fairdisk::control
