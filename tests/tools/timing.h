#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <deque>
#include <vector>

#include "core/base/sizes.h"

namespace fairdisk::modeldisk {

enum class Kind { kSsd, kHdd, kCloud };
enum class Op { kRead, kWrite, kFlush, kTrim };

using Micros = std::chrono::duration<double, std::micro>;
using Instant = std::chrono::time_point<std::chrono::steady_clock, Micros>;

// How long a device takes. Service is first come, first served, so a request's end is known on arrival.
class Timing {
 public:
  explicit Timing(Kind kind) : kind_(kind), channel_free_(kind == Kind::kSsd ? 4 : 1) {}

  Instant serve(Op op, std::uint64_t offset, std::uint64_t bytes) {
    if (kind_ == Kind::kSsd) return ssd(op, bytes);
    return kind_ == Kind::kHdd ? hdd(op, offset, bytes) : cloud(bytes);
  }

  void slow_down(double factor) { slowdown_ = factor; }
  void stall(Micros time) { occupy_all(time / slowdown_); }
  Micros busy() const { return busy_; }

 private:
  struct Range {
    std::uint64_t start;
    std::uint64_t end;
  };

  static Micros transfer(std::uint64_t bytes, double megabytes_per_second) {
    return Micros(static_cast<double>(bytes) / megabytes_per_second);
  }

  Instant occupy(Micros time) {
    Instant& channel = *std::ranges::min_element(channel_free_);
    busy_ += time * slowdown_ / static_cast<double>(channel_free_.size());
    return channel = std::max<Instant>(channel, std::chrono::steady_clock::now()) + time * slowdown_;
  }

  Instant occupy_all(Micros time) {
    Instant end;
    for (std::size_t i = 0; i < channel_free_.size(); ++i) end = std::max(end, occupy(time));
    return end;
  }

  // Four channels, in stripes. A write takes twice as long as a read.
  Instant ssd(Op op, std::uint64_t bytes) {
    constexpr Micros kSetup{850}, kPerPage{150}, kFlushOrTrim{2000};
    constexpr std::uint64_t kStripe = 64 * kKiB;
    if (op == Op::kFlush || op == Op::kTrim) return occupy_all(kFlushOrTrim);
    Instant end;
    for (std::uint64_t done = 0; done < bytes; done += kStripe) {
      const double pages = static_cast<double>(std::min(kStripe, bytes - done)) / (4 * kKiB);
      const Micros read = (done == 0 ? kSetup : Micros{}) + pages * kPerPage;
      end = std::max(end, occupy(op == Op::kRead ? read : 2 * read));
    }
    return end;
  }

  // One head, and read-ahead for sequential streams.
  Instant hdd(Op op, std::uint64_t offset, std::uint64_t bytes) {
    constexpr Micros kSeek{5000}, kCacheHit{50}, kFlush{10000}, kTrim{100};
    constexpr double kMegabytesPerSecond = 100;
    constexpr std::uint64_t kReadAhead = 512 * kKiB;
    constexpr std::size_t kStreams = 64;
    if (op == Op::kFlush || op == Op::kTrim) return occupy(op == Op::kFlush ? kFlush : kTrim);
    if (op == Op::kRead) {
      const auto stream = std::ranges::find_if(
          cached_, [&](const Range& range) { return range.start <= offset && offset <= range.end; });
      if (stream != cached_.end()) {
        if (offset + bytes <= stream->end) return occupy(kCacheHit);
        bytes = std::max(bytes, kReadAhead);
        cached_.erase(stream);
      }
      cached_.push_back({offset, offset + bytes});
      if (cached_.size() > kStreams) cached_.pop_front();
    }
    const Micros seek = offset == head_ ? Micros{} : kSeek;
    head_ = offset + bytes;
    return occupy(seek + transfer(bytes, kMegabytesPerSecond));
  }

  // IOPS and bytes are capped apart, and the network adds to every request.
  Instant cloud(std::uint64_t bytes) {
    constexpr Micros kPerRequest{1e6 / 3000}, kNetwork{700};
    constexpr double kMegabytesPerSecond = 125;
    return occupy(std::max(kPerRequest, transfer(bytes, kMegabytesPerSecond))) + kNetwork;
  }

  Kind kind_;
  std::vector<Instant> channel_free_;
  double slowdown_ = 1;
  Micros busy_{};
  std::uint64_t head_ = 0;
  std::deque<Range> cached_;
};

}  // namespace fairdisk::modeldisk
