// A cost model says how much of the device's time a request takes.
#pragma once

#include <memory>

#include "core/control/request.h"
#include "core/control/tuning.h"

namespace fairdisk::control {

inline constexpr Bytes kPage{4096};

// Trims and zeroes go to the device in parts of at most this size, and each part is paid for.
inline constexpr Bytes kLargestTrim{std::uint64_t{64} << 20};

struct Features {
  Op op = Op::read;
  Bytes length = kPage;
  bool sequential = false;
  bool fua = false;
};

class CostModel {
 public:
  virtual ~CostModel() = default;

  // Always positive. Called on the issue path, so it must neither block nor allocate.
  virtual DeviceTime cost(const Features& request) const = 0;
};

// A base cost, by direction and by sequential or random, plus a cost for each byte: equations 1 to 3.
std::shared_ptr<const CostModel> linear_model(const DeviceRates& rates);

// IOPS and bytes are capped apart, as on a cloud volume: a request costs whichever it uses more of.
std::shared_ptr<const CostModel> caps_model(const DeviceRates& rates);

}  // namespace fairdisk::control
