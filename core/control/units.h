#pragma once

#include <chrono>
#include <compare>
#include <cstdint>

namespace fairdisk::control {

// Control code never reads a clock. Its callers pass real time or, in the simulator, virtual time.
using Duration = std::chrono::nanoseconds;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Duration>;
inline constexpr Instant kNever = Instant::max();

// A number that adds to and compares with its own kind only.
template <typename Tag, typename Rep>
class Quantity {
 public:
  constexpr Quantity() = default;
  constexpr explicit Quantity(Rep count) : count_(count) {}
  constexpr Rep count() const { return count_; }

  constexpr Quantity& operator+=(Quantity other) { return *this = *this + other; }
  constexpr Quantity& operator-=(Quantity other) { return *this = *this - other; }
  friend constexpr Quantity operator+(Quantity a, Quantity b) { return Quantity(a.count_ + b.count_); }
  friend constexpr Quantity operator-(Quantity a, Quantity b) { return Quantity(a.count_ - b.count_); }
  friend constexpr Quantity operator*(Quantity a, Rep factor) { return Quantity(a.count_ * factor); }
  friend constexpr Rep operator/(Quantity a, Quantity b) { return a.count_ / b.count_; }
  friend constexpr auto operator<=>(const Quantity&, const Quantity&) = default;

 private:
  Rep count_{};
};

using Bytes = Quantity<struct BytesTag, std::uint64_t>;

// Nanoseconds of the whole device's time, by the cost model: the paper's absolute cost. It measures
// occupancy and not latency. Fractions are kept, so rounding costs a small tenant nothing.
using DeviceTime = Quantity<struct DeviceTimeTag, double>;

// Nanoseconds on the virtual clock: the paper's relative cost.
using VTime = Quantity<struct VTimeTag, double>;

// A part of the device, from 0 to 1: the paper's hweight.
using Share = Quantity<struct ShareTag, double>;

constexpr VTime operator/(DeviceTime cost, Share share) { return VTime(cost.count() / share.count()); }
constexpr DeviceTime operator*(VTime span, Share share) { return DeviceTime(span.count() * share.count()); }

constexpr double nanoseconds(Duration span) { return static_cast<double>(span.count()); }
constexpr Duration to_duration(DeviceTime cost) { return Duration(static_cast<Duration::rep>(cost.count())); }

}  // namespace fairdisk::control
