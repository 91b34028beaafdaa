// A device may answer a write long before it has done the work. Whoever flushes next then waits for that
// work. This remembers whose writes no flush has covered, so that the wait can be charged to them.
#pragma once

#include <span>
#include <vector>

#include "core/control/request.h"

namespace fairdisk::control {

class WriteCache {
 public:
  struct Writes {
    DeviceTime all;
    DeviceTime in_turns;  // of the disk's own
  };
  struct Writer {
    NodeId disk = kRoot;
    Writes flushing;  // sent before a flush that is still at the device
    Writes later;
  };

  void grow(std::size_t nodes);
  void wrote(NodeId disk, DeviceTime work, bool in_turn);
  void flush_began();
  void flush_ended(NodeId except);
  void forget(NodeId disk);

  std::span<const Writer> writers() const { return writers_; }
  DeviceTime flushing_but(NodeId disk) const;  // of all writers but that one

 private:
  bool is_writer(NodeId id) const {
    return places_[id] < writers_.size() && writers_[places_[id]].disk == id;
  }

  std::vector<Writer> writers_;
  std::vector<std::size_t> places_;  // in `writers_`, by NodeId; it counts only if that entry agrees
};

}  // namespace fairdisk::control
