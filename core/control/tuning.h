#pragma once

#include <cstdint>
#include <memory>
#include <optional>

#include "core/control/units.h"

namespace fairdisk::control {

class CostModel;

inline constexpr std::uint32_t kMinWeight = 1;
inline constexpr std::uint32_t kDefaultWeight = 100;
inline constexpr std::uint32_t kMaxWeight = 10000;

// Of all who read snapshots, with reclaiming: a busy disk of the default weight keeps 95% of the device.
inline constexpr std::uint32_t kDefaultSnapshotWeight = 5;

// What the device does at best, under the names of Linux's io.cost.model. IOPS are of 4 KiB. All are
// positive, but for the last three. There 0 asks for an estimate from the others, or says that the size of a
// trim or zeroing does not matter.
struct DeviceRates {
  double rbps = 0;
  double rseqiops = 0;
  double rrandiops = 0;
  double wbps = 0;
  double wseqiops = 0;
  double wrandiops = 0;
  double flushiops = 0;
  double trimiops = 0;
  double zerobps = 0;
};

// The device is saturated when fewer than `percentile` percent of requests finish within `latency`.
struct LatencyTarget {
  double percentile = 95;
  std::optional<Duration> latency;  // the user's

  // Stands in for `latency`; without either, the target is derived from the cost model. Either sets the
  // size of pieces, but only the user's own target lowers vrate.
  std::optional<Duration> measured;
};

struct Qos {
  LatencyTarget read;
  LatencyTarget write;
  std::optional<double> min_vrate;  // 1.0 is the model's speed
  std::optional<double> max_vrate;
};

enum class PolicyKind : std::uint8_t { iocost, fairio, wdt, none };

// All that control knows about the device. It can be replaced while requests are under way.
struct Tuning {
  std::shared_ptr<const CostModel> model;
  Qos qos;

  // Slots that fill the device, as a start for the search; 0 asks for a guess from the model.
  std::uint32_t depth = 0;
};

}  // namespace fairdisk::control
