#include "core/control/write_surcharge.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// The device is full when slots are out for this part of the last few periods.
constexpr double kFull = 0.5;
constexpr double kFullnessSmoothing = 0.2;

// A stall of this many periods is an event of its own, and no part of what writes cost.
constexpr int kLongStall = 5;

// It is worth a measurement if its level has changed by this factor over this long, and both reads and
// writes are at least this part of it.
constexpr double kSuspect = 1.2;
constexpr Duration kWatch = milliseconds(300);
constexpr double kPresent = 0.03;
constexpr double kGone = kPresent / 3;

// The price swings by this factor either way, and stays for this many periods each time. The first of
// them is not counted, as it still completes the mix of before.
constexpr double kSwing = 1.5;
constexpr int kPeriodsPerSwing = 6;

// A measurement ends when its standard error is this part of its result.
constexpr double kPrecision = 0.05;
constexpr double kSure = 5;  // standard errors, since a few pairs tell little about the error itself
constexpr int kFewestPairs = 4;
constexpr int kMostPairs = 30;
constexpr double kPause = 0.25;  // a period with this part of the best one's throughput

// If the swing moves the rate of writes by less than this, all disks write alike, and it does not matter.
constexpr double kShifted = 0.03;

// Below kLeast it may be noise, or the loss from splitting requests.
constexpr double kLeast = 1.4;
constexpr double kMost = 32;

// A surcharge is checked again this often, and at once if it has just moved far.
constexpr Duration kRecheck = std::chrono::seconds(30);

bool differ(double a, double b, double factor) { return a > b * factor || b > a * factor; }

}  // namespace

void WriteSurcharge::Mix::add(const Report& report) {
  length += report.length;
  reads += report.traffic.reads_completed;
  writes += report.traffic.completed - report.traffic.reads_completed;
}

double WriteSurcharge::update(const Report& report, bool trustworthy) {
  fullness_ = std::lerp(fullness_, report.part(report.traffic.out_of_slots), kFullnessSmoothing);
  stalls_ = report.traffic.stalled ? stalls_ + 1 : 0;
  if (!trustworthy || fullness_ < kFull || stalls_ >= kLongStall) {
    measuring_ = false;
    recent_ = {};
  } else if (measuring_) {
    measure(report);
  } else if (is_suspect(report)) {
    measuring_ = true;
    mixes_ = {};
    periods_ = 0;
    trade_ = {};
  }
  if (!measuring_) return factor_;
  return periods_ / kPeriodsPerSwing % 2 == 0 ? factor_ * kSwing : factor_ / kSwing;
}

bool WriteSurcharge::is_suspect(const Report& report) {
  recent_.add(report);
  if (recent_.length < kWatch) return false;
  const double now = level(recent_);
  const bool mixed = std::min(recent_.read_rate(), factor_ * recent_.write_rate()) > kPresent * now;
  recent_ = {};
  if (!mixed) return false;
  if (factor_ == 1) expected_level_ = std::max(expected_level_, now);
  return differ(now, expected_level_, kSuspect) || report.end >= check_at_;
}

void WriteSurcharge::measure(const Report& report) {
  trade_.slowest = std::min(trade_.slowest, report.rate(report.traffic.completed));
  trade_.fastest = std::max(trade_.fastest, report.rate(report.traffic.completed));
  if (periods_ % kPeriodsPerSwing != 0) mixes_[periods_ / kPeriodsPerSwing % 2].add(report);
  if (++periods_ % (2 * kPeriodsPerSwing) != 0) return;
  const auto [dear, cheap] = std::exchange(mixes_, {});
  // Once the readers or the writers have gone nothing is traded, and the pairs so far saw only their going.
  const double reads = dear.read_rate() + cheap.read_rate();
  const double writes = factor_ * (dear.write_rate() + cheap.write_rate());
  if (std::min(reads, writes) <= kGone * (reads + writes)) {
    measuring_ = false;
    return;
  }
  trade_.add(dear, cheap);
  // Regular pauses can keep step with the swings for a while, and so make a wrong result look precise.
  const bool pauses = trade_.slowest < trade_.fastest * kPause;
  if (trade_.pairs < (pauses ? kMostPairs : kFewestPairs)) return;

  const bool out_of_time = trade_.pairs >= kMostPairs;
  if (trade_.gained < trade_.writes * kShifted) {
    const bool never_shifted = std::sqrt(trade_.gain_squared * trade_.pairs) < trade_.writes * kShifted;
    if (never_shifted || out_of_time) conclude(factor_, report.end);
    return;
  }
  const double found = trade_.lost / trade_.gained;
  const double error = trade_.standard_error();
  const bool surely_none = found + kSure * error < kLeast && error < kLeast - 1;
  if (surely_none || error < found * kPrecision || out_of_time) {
    conclude(found - error < kLeast ? 1 : std::min(found, kMost), report.end);
  }
}

void WriteSurcharge::Trade::add(const Mix& dear, const Mix& cheap) {
  const double loss = dear.read_rate() - cheap.read_rate();
  const double gain = cheap.write_rate() - dear.write_rate();
  ++pairs;
  reads += (dear.read_rate() + cheap.read_rate()) / 2;
  writes += (dear.write_rate() + cheap.write_rate()) / 2;
  lost += loss;
  gained += gain;
  loss_squared += loss * loss;
  loss_by_gain += loss * gain;
  gain_squared += gain * gain;
}

// Of lost / gained, from how far each pair is off that ratio.
double WriteSurcharge::Trade::standard_error() const {
  const double ratio = lost / gained;
  const double squares = loss_squared - 2 * ratio * loss_by_gain + ratio * ratio * gain_squared;
  return std::sqrt(std::max(squares, 0.0) * pairs / (pairs - 1)) / gained;
}

void WriteSurcharge::conclude(double found, Instant now) {
  check_at_ = found == 1 ? kNever : differ(found, factor_, kSuspect) ? now : now + kRecheck;
  factor_ = found;
  expected_level_ = (trade_.reads + factor_ * trade_.writes) / trade_.pairs;
  measuring_ = false;
}

}  // namespace fairdisk::control
