#pragma once

#include <future>

#include "core/engine/issue/device_queue.h"

namespace fairdisk::engine {

// Zeroes space that belongs to no disk, a step at a time, at the cost of the node that pays for scrubbing.
class Eraser : private Operation {
 public:
  Eraser(control::NodeId payer, DeviceQueue& device);

  // While idle. The result is how many of the extent's first granules are done, or an Error.
  std::future<std::uint64_t> erase(store::Extent extent);
  void withdraw() { device_.cancel(*this); }
  bool idle() const { return done(); }

 private:
  void finished() override;

  DeviceQueue& device_;
  const std::string name_ = "(free space)";
  std::promise<std::uint64_t> result_;
};

}  // namespace fairdisk::engine
