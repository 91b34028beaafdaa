// An SSD's writes can become much dearer than its model says, when its cache runs out or it starts to
// collect garbage. vrate cannot make up for that: it scales all costs alike, and the readers would pay.
//
// So when a full device does less than expected, we measure what a write displaces. Raising and lowering
// the price of writes in turn shifts the mix, and the reads lost for each write gained are its true cost.
// A device that has merely slowed down as a whole shows no difference.
#pragma once

#include <array>
#include <limits>

#include "core/control/plan.h"

namespace fairdisk::control {

class WriteSurcharge {
 public:
  // Returns the factor for the next period, on the price of everything but reads.
  // `trustworthy` is false while something other than the device limits throughput.
  double update(const Report& report, bool trustworthy);
  bool is_measuring() const { return measuring_; }

 private:
  struct Mix {
    Duration length{};
    DeviceTime reads;
    DeviceTime writes;

    void add(const Report& report);
    double read_rate() const { return reads.count() / nanoseconds(length); }
    double write_rate() const { return writes.count() / nanoseconds(length); }
  };

  // Sums over pairs of swings: of the rates, and of the reads lost and writes gained when writes were cheap.
  struct Trade {
    int pairs = 0;
    double reads = 0;
    double writes = 0;
    double lost = 0;
    double gained = 0;
    double loss_squared = 0;
    double loss_by_gain = 0;
    double gain_squared = 0;
    double slowest = std::numeric_limits<double>::infinity();  // the rates of single periods
    double fastest = 0;

    void add(const Mix& dear, const Mix& cheap);
    double standard_error() const;
  };

  bool is_suspect(const Report& report);
  void measure(const Report& report);
  void conclude(double found, Instant now);
  double level(const Mix& mix) const { return mix.read_rate() + factor_ * mix.write_rate(); }

  double factor_ = 1;
  double expected_level_ = 1;  // of the full device, with the factor applied
  Instant check_at_ = kNever;
  double fullness_ = 0;
  int stalls_ = 0;  // periods in a row
  Mix recent_;

  bool measuring_ = false;
  std::array<Mix, 2> mixes_;  // with dear writes, and with cheap ones
  int periods_ = 0;
  Trade trade_;
};

}  // namespace fairdisk::control
