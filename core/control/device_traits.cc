#include "core/control/device_traits.h"

#include <algorithm>

#include "core/control/slots.h"

namespace fairdisk::control {
namespace {

using std::chrono::milliseconds;

// A latency target that nobody gave: the time of this many small random requests, but no less than a
// busy host's scheduler can add by itself.
constexpr double kRequestsPerTarget = 20;
constexpr Duration kTightestDefaultTarget = milliseconds(5);

// A period holds two latency targets, and enough requests to judge a slow device by. Past the upper
// bound, the planner would follow a change too late.
constexpr Duration kShortestPeriod = milliseconds(50);
constexpr Duration kLongestPeriod = milliseconds(100);

// This many pieces hold the device for the tighter latency target.
constexpr int kPiecesPerTarget = 4;
constexpr Bytes kLargestPiece{std::uint64_t{4} << 20};

// The first guess at the depth keeps this much work in flight.
constexpr DeviceTime kGuessedWork{1.5e6};
constexpr double kDeepestGuess = 64;

// Only a moving head makes a random read this much dearer than a sequential one.
constexpr DeviceTime kShortestSeek{1e6};
constexpr double kSeekOverTransfer = 4;

Duration target_of(const LatencyTarget& target, const CostModel& model, Op op) {
  const Duration derived = to_duration(model.cost({.op = op}) * kRequestsPerTarget);
  return target.latency.value_or(target.measured.value_or(std::max(derived, kTightestDefaultTarget)));
}

Bytes largest_piece(Bytes most, auto fits) {
  Bytes piece = kPieceUnit;
  while (piece < most && fits(piece * 2)) piece = piece * 2;
  return piece;
}

Bytes piece_within(Duration time, const CostModel& model, Op op) {
  const auto cost = [&](Bytes length) {
    return model.cost({.op = op, .length = length, .sequential = true});
  };
  return largest_piece(kLargestPiece, [&](Bytes length) { return to_duration(cost(length)) <= time; });
}

// Smaller pieces are worth it only on a device that takes its time by the byte.
Bytes trim_piece_within(Duration time, const CostModel& model) {
  const auto cost = [&model](Bytes length) { return model.cost({.op = Op::zero, .length = length}); };
  const DeviceTime allowed = std::max(DeviceTime(nanoseconds(time)), cost(kPieceUnit));
  return largest_piece(kLargestTrim, [&](Bytes length) { return cost(length) <= allowed; });
}

}  // namespace

DeviceTraits::DeviceTraits(const Tuning& tuning)
    : model(tuning.model),
      read{tuning.qos.read.percentile, target_of(tuning.qos.read, *model, Op::read),
           tuning.qos.read.latency.has_value()},
      write{tuning.qos.write.percentile, target_of(tuning.qos.write, *model, Op::write),
            tuning.qos.write.latency.has_value()},
      period(std::clamp(2 * std::max(read.latency, write.latency), kShortestPeriod, kLongestPeriod)),
      small_request(model->cost({})),
      min_vrate(tuning.qos.min_vrate),
      max_vrate(tuning.qos.max_vrate) {
  const Duration piece = std::min(read.latency, write.latency) / kPiecesPerTarget;
  read.piece = piece_within(piece, *model, Op::read);
  write.piece = piece_within(piece, *model, Op::write);
  read.piece_in_turn = piece_within(std::max(piece, kShortestQuantum), *model, Op::read);
  write.piece_in_turn = piece_within(std::max(piece, kShortestQuantum), *model, Op::write);
  trim_piece = trim_piece_within(piece, *model);

  const DeviceTime sequential = model->cost({.sequential = true});
  if (small_request - sequential >= kShortestSeek && small_request / sequential >= kSeekOverTransfer) {
    seek = small_request - sequential;
  }
  const auto guess = static_cast<std::uint32_t>(
      std::clamp<double>(kGuessedWork / small_request, seeks() ? 0 : Slots::kSeveral, kDeepestGuess));
  depth = std::clamp(tuning.depth > 0 ? tuning.depth : guess, Slots::kFewest, Slots::kMost);
}

}  // namespace fairdisk::control
