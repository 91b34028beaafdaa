// Tells a disk's sequential requests from its random ones.
//
// A request is sequential if it starts where one of the disk's recent streams ends. A front end's
// threads reorder requests a little, so one may also jump ahead, and others then fill the gap. A jump
// is forgiven only on credit that the stream has earned by continuing and filling: a strided reader,
// which never fills, pays for random access.
#pragma once

#include <array>
#include <cstdint>

#include "core/control/request.h"

namespace fairdisk::control {

class Streams {
 public:
  // How far out of order a request of this length may be.
  static constexpr Bytes window(Bytes length) { return length * 32; }

  bool is_sequential(Op op, Bytes offset, Bytes length);

 private:
  struct Stream {
    Bytes end;
    Bytes gaps;  // jumped over, and not yet filled
    std::uint64_t last_used = 0;
    std::uint32_t credit = 0;
    Op op = Op::flush;  // matches nothing
  };

  Stream* nearest(Op op, Bytes offset, Bytes length);
  Stream& least_worth_keeping();
  static bool follow(Stream& stream, Bytes offset, Bytes length);

  std::array<Stream, 16> streams_;
  std::uint64_t requests_ = 0;
};

}  // namespace fairdisk::control
