#pragma once

#include "core/control/plan.h"

namespace fairdisk::control {

// Tells when our own CPU, and not the device, is the bottleneck. Requests then queue in sockets and
// channels, where we cannot order them, while the device looks idle.
class HostWatch {
 public:
  bool is_saturated(const Report& report) {
    const HostLoad& host = report.host;
    const bool short_of_cpu =
        host.waiting_for_core >= kWaitingForCore || host.running + host.waiting_for_core >= kNeverAsleep;
    const bool device_full = report.part(report.traffic.out_of_slots) >= kDeviceFull;
    if (short_of_cpu && host.running >= kWorkingHard && !device_full) {
      until_ = report.end + kStandsFor;
    }
    return report.end < until_;
  }

 private:
  // The issue thread waits for a core, or it hardly sleeps, so that requests wait for it to take them.
  static constexpr double kWaitingForCore = 0.1;
  static constexpr double kNeverAsleep = 0.85;

  // If it runs less than this, other programs fill the cores, and throttling a tenant would free little.
  static constexpr double kWorkingHard = 0.2;

  // While slots are out nearly all the time, requests queue in our line, however busy the host is.
  static constexpr double kDeviceFull = 0.9;

  // Throttling relieves the host, which must not at once be a reason to stop.
  static constexpr Duration kStandsFor = std::chrono::seconds(1);

  Instant until_;
};

}  // namespace fairdisk::control
