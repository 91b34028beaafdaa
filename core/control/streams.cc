#include "core/control/streams.h"

#include <algorithm>

namespace fairdisk::control {
namespace {

constexpr std::uint32_t kMostCredit = 8;

// A proven stream outlives this many more requests than a single one does, so that random requests on
// the same disk do not push it out.
constexpr std::uint64_t kProvenStreamLife = 1024;

}  // namespace

bool Streams::is_sequential(Op op, Bytes offset, Bytes length) {
  ++requests_;
  if (Stream* stream = nearest(op, offset, length)) {
    stream->last_used = requests_;
    return follow(*stream, offset, length);
  }
  least_worth_keeping() = {.end = offset + length, .last_used = requests_, .op = op};
  return false;
}

Streams::Stream* Streams::nearest(Op op, Bytes offset, Bytes length) {
  Stream* found = nullptr;
  Bytes least = window(length);
  for (Stream& stream : streams_) {
    const bool ahead = offset >= stream.end;
    const Bytes distance = ahead ? offset - stream.end : stream.end - offset;
    if (distance <= least && stream.op == op && (ahead || stream.gaps >= length)) {
      found = &stream;
      least = distance;
    }
  }
  return found;
}

Streams::Stream& Streams::least_worth_keeping() {
  return *std::ranges::min_element(streams_, {}, [](const Stream& stream) {
    return stream.last_used + (stream.credit > 0 ? kProvenStreamLife : 0);
  });
}

bool Streams::follow(Stream& stream, Bytes offset, Bytes length) {
  if (offset > stream.end) {
    stream.gaps += offset - stream.end;
    stream.end = offset + length;
    if (stream.gaps > window(length))
      stream = {.end = stream.end, .last_used = stream.last_used, .op = stream.op};
    if (stream.credit == 0) return false;
    --stream.credit;
    return true;
  }
  if (offset == stream.end) {
    stream.end += length;
  } else {
    stream.gaps -= length;
  }
  stream.credit = std::min(stream.credit + 1, kMostCredit);
  return true;
}

}  // namespace fairdisk::control
