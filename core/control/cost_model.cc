#include "core/control/cost_model.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

constexpr double kSecond = 1e9;

// Without a figure for it, a flush or a trim is taken to cost as much as this many random writes.
constexpr double kWritesPerCommand = 4;

// What flushes, trims and zeroes cost. They carry no data, so every model prices them alike.
class Commands {
 public:
  explicit Commands(const DeviceRates& rates)
      : flush_(kSecond / (rates.flushiops > 0 ? rates.flushiops : rates.wrandiops / kWritesPerCommand)),
        trim_(rates.trimiops > 0 ? DeviceTime(kSecond / rates.trimiops) : flush_),
        zeroed_byte_(rates.zerobps > 0 ? kSecond / rates.zerobps : 0) {}

  DeviceTime fua(const Features& request) const { return request.fua ? flush_ : DeviceTime(); }

  DeviceTime cost(const Features& request) const {
    if (request.op == Op::flush) return flush_;
    const std::uint64_t parts = (request.length + kLargestTrim - Bytes(1)) / kLargestTrim;
    return std::max(trim_ * static_cast<double>(std::max<std::uint64_t>(parts, 1)),
                    zeroed_byte_ * static_cast<double>(request.length.count())) +
           fua(request);
  }

 private:
  DeviceTime flush_;
  DeviceTime trim_;
  DeviceTime zeroed_byte_;
};

// A model that adds up, or otherwise combines, a cost for the request and a cost for its bytes.
// `combine` is given the cost of a request of one page, and that of a page in a large request.
template <DeviceTime (*combine)(DeviceTime smallest, DeviceTime page, double pages)>
class RateModel final : public CostModel {
 public:
  explicit RateModel(const DeviceRates& rates)
      : commands_(rates),
        read_{kSecond / rates.rbps, kSecond / rates.rseqiops, kSecond / rates.rrandiops},
        write_{kSecond / rates.wbps, kSecond / rates.wseqiops, kSecond / rates.wrandiops} {}

  DeviceTime cost(const Features& request) const override {
    if (!moves_data(request.op)) return commands_.cost(request);
    const Direction& direction = request.op == Op::read ? read_ : write_;
    // A device moves whole pages, however little of them was asked for.
    const std::uint64_t pages = std::max<std::uint64_t>((request.length + kPage - Bytes(1)) / kPage, 1);
    const DeviceTime page(direction.byte * static_cast<double>(kPage.count()));
    const DeviceTime smallest(request.sequential ? direction.sequential : direction.random);
    return combine(smallest, page, static_cast<double>(pages)) + commands_.fua(request);
  }

 private:
  struct Direction {  // in nanoseconds
    double byte;
    double sequential;
    double random;
  };
  Commands commands_;
  Direction read_;
  Direction write_;
};

DeviceTime base_plus_pages(DeviceTime smallest, DeviceTime page, double pages) {
  return std::max(smallest - page, DeviceTime()) + page * pages;
}

DeviceTime tighter_cap(DeviceTime smallest, DeviceTime page, double pages) {
  return std::max(smallest, page * pages);
}

}  // namespace

std::shared_ptr<const CostModel> linear_model(const DeviceRates& rates) {
  return std::make_shared<RateModel<base_plus_pages>>(rates);
}

std::shared_ptr<const CostModel> caps_model(const DeviceRates& rates) {
  return std::make_shared<RateModel<tighter_cap>>(rates);
}

}  // namespace fairdisk::control
