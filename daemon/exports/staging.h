#pragma once

#include "core/admin/strands.h"
#include "volume/publisher.h"

namespace fairdisk::daemon {

// The daemon's half of the CSI driver. Mounting here keeps the driver unprivileged, and lets a call that has
// lost its caller end before the next one for that volume begins.
struct Staging {
  explicit Staging(volume::Backend& disks) : backend(disks) {}
  ~Staging() { interruption.request_stop(); }

  // Cuts short what is under way, and leaves the mounts. False if some work is stuck.
  [[nodiscard]] bool stop(std::chrono::milliseconds timeout) {
    interruption.request_stop();
    return strands.stop(timeout);
  }

  volume::Backend& backend;
  std::stop_source interruption;
  volume::Publisher publisher{backend, interruption.get_token()};
  admin::Strands strands;  // one for each volume
};

}  // namespace fairdisk::daemon
