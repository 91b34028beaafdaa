// The order of the measurements, and the time that each gets.
#include "core/profile/profiler.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>

#include "core/base/log.h"
#include "core/profile/fit.h"
#include "core/profile/space.h"

namespace fairdisk::profile {
namespace {

using namespace std::chrono_literals;
using store::Extents;

struct Pace {
  Duration trial;
  Duration climb;     // time for trials at every depth
  Duration all;       // on a slow device, climbs are shortened to fit into this
  Duration cleaning;  // comes on top
};
constexpr Pace kQuick{120ms, 1320ms, 16s, 1500ms};
constexpr Pace kThorough{1s, 12s, 24min, 50s};

constexpr int kSteps = 10;
constexpr std::uint32_t kDeepestSmall = 256;
constexpr std::uint32_t kDeepestLarge = 32;

// A pause for this part of a climb's time spoils it. With less than this part, it is little but a guess.
constexpr int kClimbPerStall = 4;
constexpr int kClimbPerGuess = 10;

// Small enough that the least scratch area has written space for many.
constexpr std::uint64_t kTrimSize = 64 * kKiB;

// Reads of the rest of the device count if they are slower by more than noise.
constexpr double kClearlySlower = 0.97;

// Holes show at a glance. A whole trial would race through them, and bring the islands into the cache.
constexpr Duration kGlance = 1ms;
constexpr double kHoleSpeedup = 4;

// Random IO over less than this part of a device does not show what seeks cost.
constexpr std::uint64_t kPoolPerSpan = 4;

// A rate is steady once this many windows in a row are this close. It is just as steady before a cache
// has run out, hence the least times.
constexpr Duration kWindow = 5s;
constexpr std::size_t kSteadyWindows = 6;
constexpr double kSteadySpread = 1.1;
constexpr Duration kLeastLargeWriting = 2min;
constexpr Duration kLeastSmallWriting = 1min;
constexpr Duration kMostWriting = 10min;

template <typename Places>
Pattern pattern(Op op, std::uint64_t length, Places& places) {
  return [op, length, &places] { return Access{op, places.next(length), length}; };
}

// All that disks can occupy, from the end of `skipped` round to its start.
Extents all_but(const store::Label& label, store::Extent skipped) {
  Extents rest{{skipped.end(), label.granules - store::kTailGranules - skipped.end()},
               {store::kHeadGranules, skipped.first - store::kHeadGranules}};
  std::erase_if(rest, [](const store::Extent& extent) { return extent.count == 0; });
  return rest;
}

class Profiler {
 public:
  Profiler(Target& target, const store::Label& label, Effort effort, const Progress& progress)
      : target_(target),
        label_(label),
        progress_(progress),
        thorough_(effort == Effort::thorough),
        pace_(thorough_ ? kThorough : kQuick),
        deadline_(target.now() + pace_.all),
        space_(prepare()),
        run_({space_.run}),
        islands_(space_.islands),
        spare_(spare_extents(label)) {}

  Profile run() {
    Measurements measured;
    measured.write = writes();
    measured.read = reads();
    measured.writes_far_apart = islands_far_apart();

    step("reads of a middle size");
    if (const auto size = middle_size(measured)) {
      measured.middle = climb_on(pattern(Op::read, *size, islands_), kDeepestSmall).best();
    }

    step("flushes and trims");
    const std::uint32_t depth = 2 * measured.write.random.filled().depth;
    measured.flush = command([] { return Access{Op::flush}; }, depth);
    Sweep trimmed({space_.run});
    if (target_.can_trim()) {
      measured.trim = command(pattern(Op::trim, kTrimSize, trimmed), depth);
      const Access zeroing{Op::zero, space_.run.offset(), std::min(kLargeZero, space_.run.bytes())};
      measured.large_zero =
          run_trial(target_, [=] { return zeroing; }, 1, pace_.trial, control::kNever).command;
    }

    step("cleaning up");
    Extents dirty = space_.dirty();
    store::append(dirty, spare_.behind());
    clean(target_, dirty, pace_.cleaning);

    if (guessed_)
      log::warn("the device stalled or is very slow, so the rates are rough; see `fairdisk profile`");
    Profile profile = fit(measured);
    profile.thorough = thorough_;
    return profile;
  }

 private:
  void step(std::string_view what) { progress_(fmt::format("{}/{}: {}", ++steps_, kSteps, what)); }

  Space prepare() {
    step("filling spare space");
    return prepare_space(target_, label_);
  }

  Measurements::Direction writes() {
    Measurements::Direction result;
    step("large writes");
    const Pattern large = pattern(Op::write, kLarge, run_);
    if (thorough_) {
      const std::uint32_t depth = climb_on(large, kDeepestLarge).filled().depth;
      wear_out(pattern(Op::write, kLarge, spare_), depth, kLeastLargeWriting);
    }
    result.large = climb_on(large, kDeepestLarge).best();

    step("small sequential writes");
    result.sequential = climb_on(pattern(Op::write, kSmall, run_), kDeepestSmall).best();

    step("small random writes");
    const Pattern random = pattern(Op::write, kSmall, islands_);
    if (thorough_) wear_out(random, climb_on(random, kDeepestSmall).filled().depth, kLeastSmallWriting);
    result.random = climb_on(random, kDeepestSmall);
    refine(target_, random, plan(kDeepestSmall), result.random);

    // What the device has cached would be written at the expense of the reads.
    run_trial(target_, [] { return Access{Op::flush}; }, 1, {}, target_.now());
    return result;
  }

  // Random reads come last, and avoid where the others have been: each upsets the other's read-ahead.
  Measurements::Direction reads() {
    Measurements::Direction result;
    const Extents others = all_but(label_, space_.run);
    Sweep written({space_.run});
    Sweep elsewhere(others);
    step("small sequential reads");
    result.sequential = slower_reads(kSmall, written, elsewhere).curve.best();
    step("large reads");
    result.large = slower_reads(kLarge, written, elsewhere).curve.best();

    step("small random reads");
    const Extents unread = elsewhere.ahead();
    Scatter anywhere(store::granules_in(unread) >= label_.granules / kPoolPerSpan ? unread : others);
    Reads random = slower_reads(kSmall, islands_, anywhere);
    refine(target_, random.pattern, plan(kDeepestSmall), random.curve);
    result.random = std::move(random.curve);
    return result;
  }

  struct Reads {
    Pattern pattern;
    Curve curve;
  };

  // What we have written may be in the device's cache, and the rest may be holes. Either can only make
  // the device seem faster than it is, so the slower is the truer.
  template <typename Places>
  Reads slower_reads(std::uint64_t length, Places& written, Places& elsewhere) {
    const std::uint32_t deepest = length == kLarge ? kDeepestLarge : kDeepestSmall;
    const Pattern ours = pattern(Op::read, length, written);
    const Pattern others = pattern(Op::read, length, elsewhere);
    Curve first = climb_on(ours, deepest);
    const Sample glance = run_trial(target_, others, 1, kGlance, plan(1).deadline);
    if (glance.rate > kHoleSpeedup * first.best().rate) return {ours, std::move(first)};

    const double enough = kClearlySlower * first.best().rate;
    Curve second = climb_on(others, deepest, enough);
    return second.best().rate < enough ? Reads{others, std::move(second)} : Reads{ours, std::move(first)};
  }

  Measurements::Command command(const Pattern& commands, std::uint32_t depth) {
    const Pattern writes = pattern(Op::write, kSmall, islands_);
    const auto among_writes = [&](std::uint32_t period) -> Pattern {
      return [&, period, count = 0U]() mutable { return ++count % period == 0 ? commands() : writes(); };
    };
    // Without a deadline two rounds always run, and so there is a command among them.
    const Sample alone = run_trial(target_, among_writes(2), 1, pace_.trial, control::kNever);
    return {.alone = alone.command,
            .mixed = run_trial(target_, among_writes(depth), depth, 2 * pace_.trial, plan(1).deadline),
            .paired = run_trial(target_, among_writes(2), depth, pace_.trial, plan(1).deadline)};
  }

  // Writes until a cache or a burst credit has run out.
  void wear_out(const Pattern& writes, std::uint32_t depth, Duration least) {
    const Instant start = target_.now();
    std::deque<double> rates;
    while (target_.now() < start + kMostWriting) {
      rates.push_back(run_trial(target_, writes, depth, kWindow, start + kMostWriting).rate);
      if (rates.size() < kSteadyWindows) continue;
      const auto [slowest, fastest] = std::ranges::minmax(rates);
      if (target_.now() >= start + least && fastest <= kSteadySpread * slowest) return;
      rates.pop_front();
    }
  }

  bool islands_far_apart() const {
    const auto [first, last] = std::ranges::minmax(space_.islands);
    return last.end() - first.first >= label_.granules / kPoolPerSpan;
  }

  // Time that has been lost is taken from all steps to come. Starving some would skew the rates' ratios.
  Climb plan(std::uint32_t deepest, double enough = 0) const {
    const Instant now = target_.now();
    const Duration time = std::clamp((deadline_ - now) / (kSteps - steps_), Duration(), pace_.climb);
    return {time / (pace_.climb / pace_.trial), now + time, deepest, enough};
  }

  Curve climb_on(const Pattern& requests, std::uint32_t deepest, double enough = 0) {
    Curve curve = climb_once(requests, plan(deepest, enough));
    if (std::ranges::max(curve.samples, {}, &Sample::pause).pause < pace_.climb / kClimbPerStall)
      return curve;
    Curve again = climb_once(requests, plan(deepest, enough));
    return again.best().rate > curve.best().rate ? again : curve;
  }

  Curve climb_once(const Pattern& requests, const Climb& planned) {
    guessed_ = guessed_ || planned.trial < pace_.trial / kClimbPerGuess;
    Curve curve = climb(target_, requests, planned);
    std::string rates;
    for (const Sample& sample : curve.samples) rates += fmt::format(" {}:{:.0f}", sample.depth, sample.rate);
    log::debug("requests a second by depth:{}", rates);
    return curve;
  }

  Target& target_;
  const store::Label& label_;
  const Progress& progress_;
  bool thorough_;
  Pace pace_;
  Instant deadline_;
  int steps_ = 0;
  bool guessed_ = false;
  Space space_;
  Sweep run_;
  Scatter islands_;
  Sweep spare_;
};

}  // namespace

Profile measure(Target& target, const store::Label& label, Effort effort, const Progress& progress) {
  return Profiler(target, label, effort, progress).run();
}

}  // namespace fairdisk::profile
