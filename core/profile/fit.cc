// Costs here are seconds of the whole device's time: the inverse of the rate of a full device.
#include "core/profile/fit.h"

#include <algorithm>
#include <cmath>

#include "core/control/device_traits.h"

namespace fairdisk::profile {
namespace {

using control::DeviceRates;
using Seconds = std::chrono::duration<double>;
using Direction = Measurements::Direction;

constexpr double kPagesInLarge = static_cast<double>(kLarge) / kSmall;

// Corrections are differences of noisy figures. None may take away more than this part of a cost.
constexpr double kLargestCorrection = 0.5;

// Below this the kinds differ too little to tell, and above it a request is as good as large.
constexpr double kFewestMiddlePages = 3;
constexpr double kMostMiddlePages = 64;

// A target that a healthy device misses would cost throughput for nothing. A hard disk is given more,
// since a request may have to wait for a sequential run.
constexpr double kTargetOverUnloaded = 5;
constexpr double kSeekingTargetOverUnloaded = 10;
constexpr double kTargetOverFilled = 2;
constexpr Duration kTightestTarget = std::chrono::milliseconds(5);

double cost(const Sample& sample) { return 1 / sample.rate; }
double less(double cost, double correction) { return cost - std::min(correction, kLargestCorrection * cost); }
double whole_rate(double rate) { return std::max(std::round(rate), 1.0); }

// As the controller will judge it; 0 unless this is a hard disk.
double seek_cost(const Direction& read) {
  const double bps = read.large.rate * kLarge;
  const double sequential = read.sequential.rate;
  const double random = read.random.best().rate;
  const auto model = control::linear_model({bps, sequential, random, bps, sequential, random});
  return Seconds(control::to_duration(control::DeviceTraits({.model = model}).seek)).count();
}

struct Rates {
  double bps;
  double sequential;
  double random;
};

// A sweep of a small space keeps going back to its start, and those seeks are not the stream's cost.
// In the linear model a large request pays the base cost too, which leaves less for its bytes.
Rates rates_of(const Direction& direction, Kind kind, double seek) {
  const double small = less(cost(direction.sequential), direction.sequential.jumps * seek);
  const double large = less(cost(direction.large), direction.large.jumps * seek);
  const double base = std::max(small * kPagesInLarge - large, 0.0) / (kPagesInLarge - 1);
  const double bytes = kind == Kind::linear ? less(large, base) : large;
  return {whole_rate(kLarge / bytes), whole_rate(1 / small), whole_rate(direction.random.best().rate)};
}

DeviceRates transfer_rates(const Measurements& measured, Kind kind) {
  const double seek = seek_cost(measured.read);
  const Rates read = rates_of(measured.read, kind, seek);
  Rates write = rates_of(measured.write, kind, seek);
  // Short seeks flatter a hard disk, and only reads can go everywhere.
  if (seek > 0 && !measured.writes_far_apart) write.random = std::min(write.random, read.random);
  return {read.bps, read.sequential, read.random, write.bps, write.sequential, write.random};
}

Kind kind_of(const Measurements& measured) {
  const std::optional<std::uint64_t> size = middle_size(measured);
  if (!size || !measured.middle) return Kind::linear;
  const auto error = [&](const auto& model) {
    const Seconds predicted = control::to_duration(model->cost({.length = control::Bytes(*size)}));
    return std::abs(std::log(predicted.count() / cost(*measured.middle)));
  };
  const double linear = error(control::linear_model(transfer_rates(measured, Kind::linear)));
  const double caps = error(control::caps_model(transfer_rates(measured, Kind::caps)));
  return caps < linear ? Kind::caps : Kind::linear;
}

// A command costs the time that it takes from the writes around it. That is less than its latency if it
// spends time on the way, or if the device goes on working meanwhile. Frequent commands may be merged, and
// rare ones lost in the noise of a deep queue, so the dearer counts.
double command_rate(const Measurements::Command& command, const Direction& writes) {
  const double write = cost(writes.random.best());
  const double rare = command.mixed.depth * (cost(command.mixed) - write) + write;
  const double frequent = 2 * cost(command.paired) - write;
  return whole_rate(
      1 / std::min(Seconds(std::max(command.alone, Duration(1))).count(), std::max({rare, frequent, write})));
}

Duration target_of(const Curve& random, std::uint32_t depth, bool seeks) {
  const Seconds unloaded = random.unloaded().latency;
  const Seconds filled = std::max<Seconds>(random.filled().tail, Seconds(depth * cost(random.best())));
  const Seconds target = std::max(unloaded * (seeks ? kSeekingTargetOverUnloaded : kTargetOverUnloaded),
                                  filled * kTargetOverFilled);
  return std::max<Duration>(std::chrono::ceil<std::chrono::milliseconds>(target), kTightestTarget);
}

}  // namespace

// Where a request's bytes cost as much as the request itself, their sum is twice their maximum.
std::optional<std::uint64_t> middle_size(const Measurements& measured) {
  const double page = cost(measured.read.large) / kPagesInLarge;
  const double pages = std::round(cost(measured.read.random.best()) / page);
  if (seek_cost(measured.read) > 0 || pages < kFewestMiddlePages) return std::nullopt;
  return static_cast<std::uint64_t>(std::min(pages, kMostMiddlePages)) * kSmall;
}

Profile fit(const Measurements& measured) {
  const Kind kind = kind_of(measured);
  const bool seeks = seek_cost(measured.read) > 0;
  const std::uint32_t depth =
      std::max(measured.read.random.filled().depth, measured.write.random.filled().depth);
  Profile profile{.kind = kind,
                  .rates = transfer_rates(measured, kind),
                  .depth = depth,
                  .read_latency = target_of(measured.read.random, depth, seeks),
                  .write_latency = target_of(measured.write.random, depth, seeks)};
  // A hard disk's cache answers the first writes at once, but they wait for the same head as reads.
  if (seeks) profile.write_latency = std::max(profile.write_latency, profile.read_latency);
  profile.rates.flushiops = command_rate(measured.flush, measured.write);
  if (measured.trim) profile.rates.trimiops = command_rate(*measured.trim, measured.write);
  // Some drives take the command, and then write each block.
  constexpr int kBeyondNoise = 4;
  if (measured.trim && measured.large_zero > kBeyondNoise * measured.trim->alone) {
    profile.rates.zerobps = kLargeZero / std::chrono::duration<double>(measured.large_zero).count();
  }
  return profile;
}

}  // namespace fairdisk::profile
