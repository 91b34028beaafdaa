#pragma once

#include <optional>

#include "core/control/units.h"

namespace fairdisk::control {

// So many a second, in total or for one direction. 0 is no cap.
struct Cap {
  double total = 0;
  double read = 0;
  double write = 0;

  friend bool operator==(const Cap&, const Cap&) = default;
};

// The service level of a disk or a group: what it is promised and allowed, beside its weight, under every
// policy.
struct Sla {
  // Parts of the whole device's time, at its present speed. The caller sees to it that reserves fit.
  // A group without a reserve has the sum of its children's.
  std::optional<Share> reserve;
  std::optional<Share> limit;

  Cap iops;
  Cap bps;
  Duration burst{};  // how much of its caps, unused, it may save up and then spend at once

  // Disks only. Urgent requests go at once and become debt. If the debt grows large, the tenant is
  // paused where the caller can do that, and otherwise the disk is treated as any other for a while.
  bool urgent = false;
  bool pausable = false;

  friend bool operator==(const Sla&, const Sla&) = default;
};

}  // namespace fairdisk::control
