#include "core/control/capacity.h"

#include <chrono>
#include <cmath>
#include <utility>

#include "core/control/slots.h"

namespace fairdisk::control {
namespace {

// A spell counts once the device has been filled this many times over. A shorter one is all edges.
constexpr std::uint64_t kFillsPerSpell = 2;

// Of the pieces that fill a device, some wait and the rest are half done on average. To count that matters
// where a spell begins with large pieces and ends with small ones.
constexpr double kPartDone = 1.0 / 3;

constexpr Duration kSample = std::chrono::milliseconds(90);
constexpr Duration kFresh = std::chrono::seconds(1);

// A sample this far off may be chance, so it is followed halfway. The mean then starts anew with the next.
constexpr double kFarOff = 1.25;

}  // namespace

bool Capacity::lacks_samples(Instant now) const { return now - steadily_full_ > kFresh; }

void Capacity::completed(const Piece& piece, bool full, std::uint32_t fill, DeviceTime under_way,
                         Instant now) {
  const Duration took = now - std::exchange(busy_since_, now);
  // A seek that we charged for did not happen if the device had read ahead.
  const DeviceTime cost = 2 * took < to_duration(piece.seek) ? piece.work() : piece.cost;
  busy_.length += took;
  busy_.completed += cost;
  const DeviceTime work = cost + (under_way - std::exchange(under_way_, under_way)) * kPartDone;
  // Completions that we hear of together are all of one moment, and so is the room that they make.
  full |= now == last_completion_;
  const Instant before = std::exchange(last_completion_, full ? now : kNever);
  if (!full || before == kNever) {
    spell_ = {};
    spell_slots_ = 0;
    return;
  }
  spell_slots_ += Slots::of(piece);
  // Pieces that began together end together, so the first few would come free. A spell fades in instead.
  if (spell_slots_ < fill) {
    const double weight = static_cast<double>(spell_slots_) / fill;
    spell_.length += std::chrono::duration_cast<Duration>((now - before) * weight);
    spell_.completed += work * weight;
    return;
  }
  spell_.length += now - before;
  spell_.completed += work;
  if (spell_slots_ < kFillsPerSpell * fill) return;
  sample_.length += std::exchange(spell_.length, {});
  sample_.completed += std::exchange(spell_.completed, {});
}

// A speed that is far too low makes limits so tight that they never let the device fill, and would stay for
// good. But the device is at least as fast as it has been while it had anything to do.
void Capacity::raise_to_lower_bound(Instant now) {
  if (now - sampled_ < kFresh || busy_.length < kSample) return;
  const double least = std::exchange(busy_, {}).rate();
  if (least <= speed_ * kFarOff) return;
  speed_ = least;
  samples_ = 0;
}

void Capacity::review(Instant now) {
  if (sample_.length < kSample) return raise_to_lower_bound(now);
  busy_ = {};
  const bool bursts = 2 * sample_.length < now - std::exchange(sampled_, now);
  const double found = std::exchange(sample_, {}).rate();
  if (!bursts) steadily_full_ = now;
  const bool far_off = found > speed_ * kFarOff || speed_ > found * kFarOff;
  if (far_off && samples_ > 0) {
    speed_ = std::sqrt(speed_ * found);
    samples_ = 0;
  } else if (samples_ < kSteadySamples) {
    speed_ = std::lerp(speed_, found, 1.0 / ++samples_);
  } else if (!bursts) {  // they give a rougher figure than the one that we have
    speed_ = std::lerp(speed_, found, 1.0 / kSteadySamples);
  }
}

}  // namespace fairdisk::control
