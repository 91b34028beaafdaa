#include "core/profile/space.h"

#include <algorithm>
#include <bit>

#include "core/control/cost_model.h"

namespace fairdisk::profile {
namespace {

using namespace std::chrono_literals;
using store::Extent;
using store::Extents;
using store::kGranule;

// More than most drives can cache, if the time allows. The run leaves most of a small pool for reads
// that no cache has seen.
constexpr std::uint64_t kMostGranules = 256;
constexpr std::uint64_t kPoolPerRun = 4;
constexpr Duration kRunTime = 1200ms;
constexpr Duration kIslandTime = 1s;

// Keeps most devices busy, and leaves a slow one little to finish when the time is up.
constexpr std::size_t kDeepest = 4;

// Does `op` on the first of `places`, and on as many more as there is time for. Returns how many that is.
std::size_t apply_to(Target& target, Op op, const Extents& places, Duration time) {
  const Instant deadline = target.now() + time;
  std::size_t started = 0;
  std::size_t ended = 0;
  do {
    const std::size_t depth = std::clamp<std::size_t>(ended, 1, kDeepest);
    while (started < places.size() && started - ended < depth && (started == 0 || target.now() < deadline)) {
      target.submit({op, places[started].offset(), places[started].bytes()});
      ++started;
    }
    if (ended < started) ended += target.wait(control::kNever).size();
  } while (ended < started || (started < places.size() && target.now() < deadline));
  return started;
}

Extents cut(const Extents& extents, std::uint64_t granules) {
  Extents pieces;
  for (const Extent& extent : extents) {
    for (std::uint64_t first = extent.first; first < extent.end(); first += granules) {
      pieces.push_back({first, std::min(granules, extent.end() - first)});
    }
  }
  return pieces;
}

// Evenly spaced granules, in an order that halves the gaps: however few get written, they are spread out.
Extents spread_over(const Extents& spare) {
  const std::uint64_t total = store::granules_in(spare);
  const std::uint64_t count = std::min(total, kMostGranules);
  const store::ExtentMap map(spare);
  Extents places{{spare.front().first, 1}};
  for (std::uint64_t step = std::bit_floor(count); step > 0; step /= 2) {
    for (std::uint64_t i = step; i < count; i += 2 * step) {
      places.push_back({map.locate(i * total / count * kGranule).offset / kGranule, 1});
    }
  }
  return places;
}

Extents joined(Extents extents) {
  std::ranges::sort(extents);
  Extents result;
  for (const Extent& extent : extents) {
    if (result.empty() || result.back().end() < extent.first) {
      result.push_back(extent);
    } else {
      result.back().count = std::max(result.back().end(), extent.end()) - result.back().first;
    }
  }
  return result;
}

}  // namespace

Extents spare_extents(const store::Label& label) {
  Extents used = label.used();
  used.push_back({label.granules - store::kTailGranules, store::kTailGranules});
  Extents spare{label.scratch};
  std::uint64_t next = store::kHeadGranules;
  for (const Extent& extent : used) {
    if (extent.first > next) spare.push_back({next, extent.first - next});
    next = extent.end();
  }
  return joined(std::move(spare));
}

Extents Space::dirty() const {
  Extents all = islands;
  all.push_back(run);
  return joined(std::move(all));
}

Space prepare_space(Target& target, const store::Label& label) {
  const Extents spare = spare_extents(label);
  Space space{*std::ranges::max_element(spare, {}, &Extent::count), spread_over(spare)};
  space.run.count = std::min({space.run.count, kMostGranules, label.granules / kPoolPerRun});
  space.run.count = apply_to(target, Op::write, cut({space.run}, 1), kRunTime);
  space.islands.resize(apply_to(target, Op::write, space.islands, kIslandTime));
  apply_to(target, Op::flush, {Extent{}}, {});
  return space;
}

void clean(Target& target, const Extents& dirty, Duration timeout) {
  if (!target.can_trim()) return;
  apply_to(target, Op::zero, cut(dirty, control::kLargestTrim.count() / kGranule), timeout);
}

std::uint64_t Sweep::next(std::uint64_t length) {
  within_ = round_up(within_, length);
  if (within_ >= extents_[index_].bytes()) {
    within_ = 0;
    index_ = (index_ + 1) % extents_.size();
    lapped_ = lapped_ || index_ == 0;
  }
  within_ += length;
  return extents_[index_].offset() + within_ - length;
}

Extents Sweep::behind() const {
  if (lapped_) return extents_;
  Extents result(extents_.begin(), extents_.begin() + static_cast<std::ptrdiff_t>(index_));
  if (within_ > 0) result.push_back({extents_[index_].first, store::granules_for(within_)});
  return result;
}

Extents Sweep::ahead() const {
  if (lapped_) return {};
  Extents result(extents_.begin() + static_cast<std::ptrdiff_t>(index_), extents_.end());
  const std::uint64_t passed = store::granules_for(within_);
  result.front() = {result.front().first + passed, result.front().count - passed};
  if (result.front().count == 0) result.erase(result.begin());
  return result;
}

std::uint64_t Scatter::next(std::uint64_t length) {
  const std::uint64_t granule = random_() % granules_;
  return map_.locate(granule * kGranule).offset + random_() % (kGranule / length) * length;
}

}  // namespace fairdisk::profile
