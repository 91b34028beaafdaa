// Drives a real dispatcher and planner in virtual time, with no IO: the controller's own work and little
// else.
#pragma once

#include <algorithm>
#include <bit>
#include <vector>

#include "core/control/dispatcher.h"
#include "core/control/iocost/planner.h"

namespace fairdisk::bench {

class RandomReads {
 public:
  void make(control::Request& request) {
    random_ = random_ * 6364136223846793005U + 1;  // Knuth's; the upper bits pick a page in 64 GiB
    request.offset = control::kPage * (random_ >> 40);
    request.length = control::kPage;
    request.command = {request.op, request.length};
  }

 private:
  std::uint64_t random_ = 1;
};

// Disks of mixed weights, ten to a group, that all want more random reads than a fast device can give.
class ControllerLoop {
 public:
  static constexpr std::size_t kBatch = 8;  // the engine reads the clock once for a batch of completions

  // With `guarantees`, every second disk has a reserve and every third a limit.
  ControllerLoop(control::PolicyKind policy, std::size_t disks, bool guarantees = false)
      : requests_(std::max(kFewestRequests, disks * kFewestForEach)),
        dispatcher_(policy, tuning()),
        device_(std::bit_ceil(requests_.size())) {
    const std::vector<control::NodeId> ids = add_disks(dispatcher_, disks, guarantees);
    for (std::size_t i = 0; i < requests_.size(); ++i) {
      requests_[i].disk = ids[i % disks];
      send(requests_[i]);
    }
    for (const control::Instant warm = now_ + kWarmUp; now_ < warm; plan()) serve_period();
  }

  static control::Tuning tuning() {
    return {.model = control::linear_model({4e9, kIops, kIops, 4e9, kIops, kIops})};
  }

  static std::vector<control::NodeId> add_disks(control::Dispatcher& dispatcher, std::size_t disks,
                                                bool guarantees) {
    const std::size_t group_size = std::min<std::size_t>(10, (disks + 1) / 2);
    const control::Share equal(1 / static_cast<double>(disks));
    std::vector<control::NodeId> ids;
    control::NodeId group = control::kRoot;
    for (std::size_t i = 0; i < disks; ++i) {
      if (i % group_size == 0) group = dispatcher.add_group(control::kRoot, weight(i / group_size));
      ids.push_back(dispatcher.add_disk(group, weight(i)));
      control::Sla sla;
      if (guarantees && i % 2 == 0) sla.reserve = equal;
      if (guarantees && i % 3 == 0) sla.limit = equal * 1.5;
      dispatcher.set_sla(ids.back(), sla);
    }
    return ids;
  }

  // Runs until a plan is due. Returns how many requests were enqueued, issued and completed.
  std::size_t serve_period() {
    const std::size_t before = completed_;
    for (const control::Instant end = dispatcher_.report_time(); now_ < end;) serve_batch();
    return completed_ - before;
  }

  void plan() {
    dispatcher_.report(now_, report_);
    planner_.plan(report_, plan_);
    dispatcher_.apply(plan_, now_);
  }

 private:
  static constexpr double kIops = 750e3;
  static constexpr control::Duration kBatchTime{static_cast<std::int64_t>(kBatch * 1e9 / kIops)};
  static constexpr control::Duration kWarmUp = std::chrono::milliseconds(300);

  // More than the device takes at once, and enough that no disk's queue runs dry.
  static constexpr std::size_t kFewestRequests = 1024;
  static constexpr std::size_t kFewestForEach = 4;

  static std::uint32_t weight(std::size_t index) { return static_cast<std::uint32_t>(50 + index * 37 % 400); }

  void serve_batch() {
    while (const auto piece = dispatcher_.next(now_)) slot(issued_++) = *piece;
    now_ += kBatchTime;
    for (const std::size_t end = std::min(completed_ + kBatch, issued_); completed_ < end; ++completed_) {
      dispatcher_.complete(slot(completed_), now_);
      send(*slot(completed_).request);
    }
  }

  void send(control::Request& request) {
    reads_.make(request);
    dispatcher_.enqueue(request, now_);
  }

  control::Piece& slot(std::size_t count) { return device_[count & (device_.size() - 1)]; }

  std::vector<control::Request> requests_;  // they outlive the queues that they are in
  control::Dispatcher dispatcher_;
  control::Planner planner_;
  control::Report report_;
  control::Plan plan_;
  std::vector<control::Piece> device_;  // a ring: first come, first served
  std::size_t issued_ = 0;
  std::size_t completed_ = 0;
  RandomReads reads_;
  control::Instant now_{std::chrono::hours(1)};
};

}  // namespace fairdisk::bench
