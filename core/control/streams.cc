#include "core/control/streams.h"

#include <algorithm>

#include "core/control/cost_model.h"

namespace fairdisk::control {
namespace {

constexpr std::uint32_t kMostCredit = 8;

// A proven stream outlives this many more requests than a single one does, so that random requests on
// the same disk do not push it out.
constexpr std::int16_t kProvenStreamLife = 1024;

// Each request takes one from every life, down to 0. A life must leave room for an index in its 15 bits.
constexpr std::int16_t kLife = 1023;

std::uint32_t page_of(Bytes offset) { return static_cast<std::uint32_t>(offset / kPage); }

}  // namespace

bool Streams::is_sequential(Op op, Bytes offset, Bytes length) {
  for (std::int16_t& life : lives_) life = std::max<std::int16_t>(static_cast<std::int16_t>(life - 1), 0);
  std::size_t index = may_be_near(offset, length) ? nearest(op, offset, length) : kStreams;
  if (index == kStreams) {
    index = least_worth_keeping();
    streams_[index] = {.end = offset + length, .op = op};
    end_pages_[index] = page_of(offset + length);
    lives_[index] = kLife;
    return false;
  }
  Stream& stream = streams_[index];
  const bool sequential = follow(stream, offset, length);
  end_pages_[index] = page_of(stream.end);
  lives_[index] = stream.credit > 0 ? kLife + kProvenStreamLife : kLife;
  return sequential;
}

bool Streams::may_be_near(Bytes offset, Bytes length) const {
  const auto reach =
      static_cast<std::uint32_t>(std::min<std::uint64_t>(window(length) / kPage + 1, INT32_MAX));
  const std::uint32_t farthest = page_of(offset) + reach;
  std::uint32_t near = 0;
  for (const std::uint32_t end : end_pages_) near |= farthest - end <= 2 * reach ? 1 : 0;
  return near != 0;
}

std::size_t Streams::nearest(Op op, Bytes offset, Bytes length) const {
  std::size_t found = kStreams;
  Bytes least = window(length);
  for (std::size_t i = 0; i < kStreams; ++i) {
    const Stream& stream = streams_[i];
    const bool ahead = offset >= stream.end;
    const Bytes distance = ahead ? offset - stream.end : stream.end - offset;
    if (distance <= least && stream.op == op && (ahead || stream.gaps >= length)) {
      found = i;
      least = distance;
    }
  }
  return found;
}

std::size_t Streams::least_worth_keeping() const {
  constexpr std::int16_t kIndices = kStreams;
  std::int16_t least = INT16_MAX;
  for (std::int16_t i = 0; i < kIndices; ++i)
    least = std::min(least, static_cast<std::int16_t>(lives_[i] * kIndices + i));
  return static_cast<std::size_t>(least) % kStreams;
}

bool Streams::follow(Stream& stream, Bytes offset, Bytes length) {
  if (offset > stream.end) {
    stream.gaps += offset - stream.end;
    stream.end = offset + length;
    if (stream.gaps > window(length)) stream = {.end = stream.end, .op = stream.op};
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
