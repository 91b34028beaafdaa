// Estimates for whom the device works, from nothing but when pieces are issued and complete.
//
// Latency will not do, since most of it can be the wait behind others' requests. Instead each moment goes
// to the oldest slots in flight, as many as are in service at once. The order of completions tells how many:
//
// - One head finishes pieces in order. The oldest gets the time since the completion before it.
// - With k channels behind one queue, a piece overtakes up to k - 1 others. The k oldest share the time.
// - On a stripe each member has its own queue, so a piece overtakes any number, and only the oldest is
//   surely in service. It gets all the time: a sample of one member that stands for them all.
#pragma once

#include <array>
#include <vector>

#include "core/control/slots.h"

namespace fairdisk::control {

class DiskTime {
 public:
  DiskTime() { in_flight_.reserve(kMostTracked); }

  void resize(std::size_t disks) { totals_.resize(disks); }
  void issued(const Piece& piece);
  void completed(const Piece& piece, Instant now);
  void advance(Instant now);

  // All that the disk has had. Together the disks have had the time that the device was not empty.
  Duration of(NodeId disk) const { return totals_[disk]; }

  // How many members the device seems to have, if it is a stripe of hard disks; 0 otherwise.
  double spindles() const { return spindles_; }

 private:
  static constexpr std::size_t kMostTracked = Slots::kMost;

  struct Entry {
    const Request* request;
    Bytes offset;
    NodeId disk;
    std::uint32_t slots;
  };

  void judge_width();

  std::vector<Entry> in_flight_;  // oldest first
  std::vector<Duration> totals_;
  Instant advanced_;

  std::uint32_t width_ = 1;                       // slots that are taken to be in service
  std::array<float, kMostTracked> overtakers_{};  // recent completions, by how many pieces they overtook
  float loads_ = 0;                               // the pieces in flight at each of those, added up
  float busy_ = 0;                                // the nanoseconds that they took together
  float spindles_ = 0;
  std::uint32_t unjudged_ = 0;
};

}  // namespace fairdisk::control
