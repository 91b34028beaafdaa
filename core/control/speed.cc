#include "core/control/speed.h"

#include <cmath>
#include <utility>

#include "core/control/slots.h"

namespace fairdisk::control {
namespace {

// A spell counts once the device has been filled this many times over. A shorter one is all edges.
constexpr std::uint64_t kFillsPerSpell = 2;

constexpr Duration kSample = std::chrono::milliseconds(90);
constexpr Duration kFresh = std::chrono::seconds(1);
constexpr double kSpeedSmoothing = 0.2;

// A sample this far off is followed in larger steps, and so are the next few.
constexpr double kFarOff = 1.25;
constexpr int kCatchUp = 4;

}  // namespace

bool SpeedGauge::lacks_samples(Instant now) const { return now - steadily_full_ > kFresh; }

void SpeedGauge::completed(const Piece& piece, bool full, std::uint32_t fill, Instant now) {
  // Completions that we hear of together are all of one moment, and so is the room that they make.
  full |= now == last_completion_;
  const Instant before = std::exchange(last_completion_, full ? now : kNever);
  if (!full || before == kNever) {
    spell_ = {};
    spell_slots_ = 0;
    return;
  }
  spell_.length += now - before;
  spell_.completed += piece.cost;
  spell_slots_ += Slots::of(piece);
  if (spell_slots_ < kFillsPerSpell * fill) return;
  sample_.length += std::exchange(spell_.length, {});
  sample_.completed += std::exchange(spell_.completed, {});
}

void SpeedGauge::review(Instant now) {
  if (sample_.length < kSample) return;
  const bool bursts = 2 * sample_.length < now - std::exchange(sampled_, now);
  const double found = std::exchange(sample_, {}).rate();
  if (!bursts) steadily_full_ = now;
  if (found > speed_ * kFarOff || speed_ > found * kFarOff) catching_up_ = kCatchUp;
  // Bursts give a rougher figure than the model, unless that is far off.
  if (catching_up_ > 0) {
    speed_ = std::sqrt(speed_ * found);
    --catching_up_;
  } else if (!bursts) {
    speed_ = std::lerp(speed_, found, kSpeedSmoothing);
  }
}

}  // namespace fairdisk::control
