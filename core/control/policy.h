#pragma once

#include <optional>

#include "core/control/device_traits.h"
#include "core/control/disk.h"
#include "core/control/plan.h"

namespace fairdisk::control {

// Decides whose request goes to the device next. The dispatcher keeps the tree and the queues, prices
// requests, and tells the policy after each thing that it does to them.
class Policy {
 public:
  virtual ~Policy() = default;

  virtual void reconfigured() {}  // the tree or the device's traits
  virtual void woke(NodeId /*disk*/, Instant /*now*/) {}
  virtual void enqueued(const Request& request, Instant now) = 0;
  virtual void cancelled(NodeId disk, Instant now) = 0;
  virtual void completed(const Piece& /*piece*/, Instant /*now*/) {}

  virtual std::optional<Piece> next(Instant now) = 0;
  virtual Instant wake_time() const { return kNever; }

  // An idle disk that still owes something stays active, so that idling does not wipe the slate.
  virtual bool is_owing(NodeId /*disk*/) const { return false; }

  virtual void report(Instant /*now*/, Report& /*report*/) {}
  virtual void apply(const Plan& /*plan*/, Instant /*now*/) {}
  virtual double vrate() const { return 1; }
  virtual std::uint32_t depth() const { return 0; }
};

}  // namespace fairdisk::control
