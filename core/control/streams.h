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
    std::uint32_t credit = 0;
    Op op = Op::flush;  // matches nothing
  };

  static constexpr std::size_t kStreams = 16;

  bool may_be_near(Bytes offset, Bytes length) const;
  std::size_t nearest(Op op, Bytes offset, Bytes length) const;  // kStreams if none is
  std::size_t least_worth_keeping() const;
  static bool follow(Stream& stream, Bytes offset, Bytes length);

  // A random request looks at these two only, which the compiler turns into a few vector instructions.
  std::array<std::uint32_t, kStreams> end_pages_{};  // the low bits
  std::array<std::int16_t, kStreams> lives_{};       // in requests
  std::array<Stream, kStreams> streams_;
};

}  // namespace fairdisk::control
