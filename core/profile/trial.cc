#include "core/profile/trial.h"

#include <algorithm>
#include <cmath>

namespace fairdisk::profile {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr double kFilled = 0.95;

// A greater depth pays if it gains this. One miss may be a hiccup of the host, so it takes two to stop,
// unless the rate is too close to the best for that. A drive needs a few requests before it can sort them.
constexpr double kGain = 1.03;
constexpr int kMisses = 2;
constexpr double kLevel = 0.01;
constexpr std::uint32_t kSortingDepth = 4;

// In rounds of `depth` requests: one to warm up, one to count, and one to drain.
constexpr double kFewestRounds = 3;

// A device that works in fits, such as one that reads ahead, pauses for much longer than its mean gap between
// completions. It must be watched over many such pauses.
constexpr int kPauseOverGap = 16;
constexpr int kPausesPerTrial = 24;
constexpr int kLongestStretch = 4;

constexpr int kRefinements = 2;

Duration percentile(std::vector<Duration>& values, std::size_t percent) {
  if (values.empty()) return {};
  const auto place = values.begin() + static_cast<std::ptrdiff_t>((values.size() - 1) * percent / 100);
  std::ranges::nth_element(values, place);
  return *place;
}

// Counts whole rounds, after the first and while the queue is kept full. A device that completes requests
// in bursts is at the same point of a burst at the end of each round, so a few rounds give an exact rate.
class Tally {
 public:
  Tally(std::uint32_t depth, Instant start) : depth_(depth), start_(start), all_{.end = start} {}

  bool covers(Duration length) const {
    if (rounds_ < 2) return false;
    const Duration elapsed = all_.end - start_;
    const Duration gap = elapsed / static_cast<Duration::rep>(all_.requests);
    const Duration needed = longest_pause_ > kPauseOverGap * gap ? kPausesPerTrial * longest_pause_ : length;
    return elapsed >= std::clamp(needed, length, kLongestStretch * length);
  }

  // The tag of an access is 1 if it is a jump.
  void add(const Completion& done, bool queue_full) {
    (moves_data(done.access.op) ? latencies_ : commands_).push_back(done.ended - done.issued);
    longest_pause_ = std::max(longest_pause_, done.ended - all_.end);
    all_ = {all_.requests + 1, all_.jumps + done.access.tag, done.ended};
    if (all_.requests % depth_ != 0 || !queue_full) return;
    if (++rounds_ == 1) first_round_ = all_;
    last_round_ = all_;
  }

  Sample result() {
    const bool steady = last_round_.end > first_round_.end;
    const Count from = steady ? first_round_ : Count{.end = start_};
    const Count to = steady ? last_round_ : all_;
    const auto requests = static_cast<double>(to.requests - from.requests);
    return {.depth = depth_,
            .rate = requests / Seconds(std::max(to.end - from.end, Duration(1))).count(),
            .jumps = static_cast<double>(to.jumps - from.jumps) / requests,
            .latency = percentile(latencies_, 50),
            .tail = percentile(latencies_, 95),
            .command = percentile(commands_, 50),
            .pause = longest_pause_};
  }

 private:
  struct Count {
    std::uint64_t requests = 0;
    std::uint64_t jumps = 0;
    Instant end;
  };

  std::uint32_t depth_;
  Instant start_;
  Count all_, first_round_, last_round_;
  std::uint64_t rounds_ = 0;
  Duration longest_pause_{};
  std::vector<Duration> latencies_;
  std::vector<Duration> commands_;
};

bool has_time(const Target& target, const Climb& plan, std::uint32_t depth, const Curve& curve) {
  const Seconds needed(kFewestRounds * depth / curve.best().rate);
  return target.now() + std::max<Seconds>(needed, plan.trial) <= plan.deadline;
}

}  // namespace

Sample run_trial(Target& target, const Pattern& pattern, std::uint32_t depth, Duration length,
                 Instant deadline) {
  Tally tally(depth, target.now());
  std::uint32_t in_flight = 0;
  std::optional<std::uint64_t> position;
  bool issuing = true;
  while (issuing || in_flight > 0) {
    for (; issuing && in_flight < depth; ++in_flight) {
      Access access = pattern();
      access.tag = position.value_or(access.offset) == access.offset ? 0 : 1;
      position = access.offset + access.length;
      target.submit(access);
    }
    for (const Completion& done : target.wait(control::kNever)) {
      tally.add(done, issuing);
      --in_flight;
    }
    if (target.now() >= deadline || tally.covers(length)) issuing = false;
  }
  return tally.result();
}

const Sample& Curve::best() const { return *std::ranges::max_element(samples, {}, &Sample::rate); }

const Sample& Curve::filled() const {
  const double wanted = kFilled * best().rate;
  return *std::ranges::find_if(samples, [&](const Sample& sample) { return sample.rate >= wanted; });
}

Curve climb(Target& target, const Pattern& pattern, const Climb& plan) {
  Curve curve{{run_trial(target, pattern, 1, plan.trial, plan.deadline)}};
  int misses = 0;
  for (std::uint32_t depth = 2; depth <= plan.deepest && misses < kMisses; depth *= 2) {
    const double best = curve.best().rate;
    if ((plan.enough > 0 && best >= plan.enough) || !has_time(target, plan, depth, curve)) break;
    curve.samples.push_back(run_trial(target, pattern, depth, plan.trial, plan.deadline));
    const double gain = curve.samples.back().rate / best;
    if (depth >= kSortingDepth && std::abs(gain - 1) < kLevel) break;
    misses = gain >= kGain ? 0 : misses + 1;
  }
  return curve;
}

void refine(Target& target, const Pattern& pattern, const Climb& plan, Curve& curve) {
  for (int i = 0; i < kRefinements; ++i) {
    const auto above = curve.samples.begin() + (&curve.filled() - curve.samples.data());
    if (above == curve.samples.begin()) return;
    const std::uint32_t depth = (std::prev(above)->depth + above->depth + 1) / 2;
    if (depth == above->depth || !has_time(target, plan, depth, curve)) return;
    curve.samples.insert(above, run_trial(target, pattern, depth, plan.trial, plan.deadline));
  }
}

}  // namespace fairdisk::profile
