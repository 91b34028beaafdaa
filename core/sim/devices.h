// Modelled devices. Each serves first come, first served, so a request's end is known when it arrives.
#pragma once

#include <memory>
#include <variant>
#include <vector>

#include "core/control/request.h"
#include "core/control/tuning.h"
#include "core/sim/random.h"

namespace fairdisk::sim {

using control::Bytes;
using control::Duration;
using control::Instant;
using control::Op;
using namespace std::chrono_literals;

// Parallel channels, over which a large request is striped. Flush and trim hold them all.
struct Ssd {
  int channels = 4;
  Duration read_base = 850us;
  Duration read_page = 150us;
  double write_factor = 2;
  Duration command = 2ms;

  // After this many bytes, writes take `uncached_factor` times as long. 0 is never.
  Bytes write_cache;
  double uncached_factor = 1;

  // Writes are answered once they fit this much memory. It drains at the speed of all channels, apart from
  // reads, and a flush waits until it is empty. 0 is none.
  Bytes volatile_cache;

  // Garbage collection stops all channels for `collection` after every `collect_after` bytes written.
  Bytes collect_after;
  Duration collection{};
};

// One head. A read that continues an earlier one also fills a read-ahead buffer.
struct HardDisk {
  Duration seek = 5ms;
  double bytes_per_second = 100e6;
  Bytes read_ahead{std::uint64_t{512} * 1024};
  Duration buffer_hit = 50us;
  Duration flush = 10ms;
};

// IOPS and bytes are capped apart, behind a network.
struct CloudVolume {
  double iops = 3000;
  double bytes_per_second = 125e6;
  Duration round_trip = 700us;
};

// RAID 0 over hard disks, in chunks of 64 KiB. Each member has its own queue.
struct Stripe {
  int members = 8;
  HardDisk member;
};

using DeviceSpec = std::variant<Ssd, HardDisk, CloudVolume, Stripe>;

// What a perfect profile of a fresh device would find, with every rate multiplied by `scale`.
control::DeviceRates true_rates(const DeviceSpec& spec, double scale = 1);

struct Access {
  Op op = Op::read;
  Bytes offset;  // on the device
  Bytes length;
  bool fua = false;
};

class Device {
 public:
  // Each step of service takes up to `jitter` more or less than its nominal time.
  static std::unique_ptr<Device> make(const DeviceSpec& spec, double jitter, Random& random);
  virtual ~Device() = default;

  // Returns when it finishes.
  Instant submit(const Access& access, Instant now);

  void slow_down(double factor) { slowdown_ = factor; }
  void stall(Duration length, Instant now);

  // The time that it has been, or is booked to be, at work; averaged over its channels.
  Duration busy() const { return busy_ / channels_.size(); }

 protected:
  Device(int channels, double jitter, Random& random)
      : channels_(channels), jitter_(jitter), random_(random) {}

  Instant occupy(std::size_t channel, Duration nominal, Instant now);
  Instant occupy_one(Duration nominal, Instant now);  // the first to be free
  Instant occupy_all(Duration nominal, Instant now);
  Duration work(Duration nominal,
                std::size_t channels);  // counts it as busy, and returns what it really takes

 private:
  virtual Instant serve(const Access& access, Instant now) = 0;

  std::vector<Instant> channels_;  // when each is free
  double jitter_;
  Random& random_;
  double slowdown_ = 1;
  Duration busy_{};
};

}  // namespace fairdisk::sim
