#include "core/sim/devices.h"

#include <algorithm>
#include <deque>

#include "core/control/cost_model.h"

namespace fairdisk::sim {
namespace {

using control::kPage;

constexpr Bytes kStripe{std::uint64_t{64} * 1024};
constexpr std::size_t kReadAheadBuffers = 64;

Duration scaled(Duration span, double factor) { return std::chrono::duration_cast<Duration>(span * factor); }
Duration transfer(Bytes length, double bytes_per_second) {
  return scaled(1s, static_cast<double>(length.count()) / bytes_per_second);
}
double per_second(Duration span) { return 1e9 / control::nanoseconds(span); }

class SsdModel final : public Device {
 public:
  SsdModel(const Ssd& spec, double jitter, Random& random)
      : Device(spec.channels, jitter, random), spec_(spec) {}

  static control::DeviceRates rates(const Ssd& spec) {
    const double bps = spec.channels * per_second(spec.read_page) * static_cast<double>(kPage.count());
    const double iops = spec.channels * per_second(spec.read_base + spec.read_page);
    const double write_iops = iops / spec.write_factor;
    const double commands = per_second(spec.command);
    return {bps, iops, iops, bps / spec.write_factor, write_iops, write_iops, commands, commands};
  }

 private:
  Instant serve(const Access& access, Instant now) override {
    if (spec_.volatile_cache > Bytes() && (access.op == Op::write || access.op == Op::flush))
      return serve_from_cache(access, now);
    if (!moves_data(access.op)) return occupy_all(spec_.command, now);
    const double factor = access.op == Op::write ? write_factor(access.length, now) : 1;
    Instant end = now;
    for (Bytes done; done < access.length; done += kStripe) {
      const auto pages = static_cast<Duration::rep>(std::min(kStripe, access.length - done) / kPage);
      const Duration base = done == Bytes() ? spec_.read_base : Duration();
      end = std::max(end, occupy_one(scaled(base + spec_.read_page * pages, factor), now));
    }
    return end;
  }

  Instant serve_from_cache(const Access& access, Instant now) {
    const auto time_for = [&](Bytes length) {
      const auto pages = static_cast<Duration::rep>(length / kPage);
      return scaled(spec_.read_base + spec_.read_page * pages, spec_.write_factor / spec_.channels);
    };
    const bool flushes = access.op == Op::flush;
    drained_ =
        std::max(drained_, now) + work(flushes ? spec_.command : time_for(access.length), spec_.channels);
    return flushes ? drained_ : std::max(now + spec_.read_page, drained_ - time_for(spec_.volatile_cache));
  }

  double write_factor(Bytes length, Instant now) {
    written_ += length;
    uncollected_ += length;
    if (spec_.collect_after > Bytes() && uncollected_ >= spec_.collect_after) {
      uncollected_ = {};
      occupy_all(spec_.collection, now);
    }
    const bool cached = spec_.write_cache == Bytes() || written_ <= spec_.write_cache;
    return spec_.write_factor * (cached ? 1 : spec_.uncached_factor);
  }

  Ssd spec_;
  Bytes written_;
  Bytes uncollected_;
  Instant drained_;  // when the volatile cache will be empty
};

// How long one hard disk takes over each access, in the order that it gets them.
class Spindle {
 public:
  explicit Spindle(const HardDisk& spec) : spec_(spec) {}

  Duration serve(const Access& access) {
    if (!moves_data(access.op)) return spec_.flush;
    Range wanted{access.offset, access.offset + access.length};
    if (access.op == Op::read) {
      const auto buffer = std::ranges::find_if(
          buffers_, [&](Range held) { return held.start <= wanted.start && wanted.start <= held.end; });
      if (buffer != buffers_.end()) {
        if (wanted.end <= buffer->end) return spec_.buffer_hit;
        wanted.end = std::max(wanted.end, wanted.start + spec_.read_ahead);
        buffers_.erase(buffer);
      }
      buffers_.push_back(wanted);
      if (buffers_.size() > kReadAheadBuffers) buffers_.pop_front();
    }
    const Duration seek = wanted.start == head_ ? Duration() : spec_.seek;
    head_ = wanted.end;
    return seek + transfer(wanted.end - wanted.start, spec_.bytes_per_second);
  }

 private:
  struct Range {
    Bytes start;
    Bytes end;
  };

  HardDisk spec_;
  Bytes head_;
  std::deque<Range> buffers_;
};

class HardDiskModel final : public Device {
 public:
  HardDiskModel(const HardDisk& spec, double jitter, Random& random)
      : Device(1, jitter, random), spindle_(spec) {}

  static control::DeviceRates rates(const HardDisk& spec) {
    const double bps = spec.bytes_per_second;
    const Duration page = transfer(kPage, bps);
    const double random = per_second(spec.seek + page);
    const double commands = per_second(spec.flush);
    return {bps,     per_second(spec.buffer_hit + page), random, bps, per_second(page), random, commands,
            commands};
  }

 private:
  Instant serve(const Access& access, Instant now) override {
    return occupy_one(spindle_.serve(access), now);
  }

  Spindle spindle_;
};

class StripeModel final : public Device {
 public:
  StripeModel(const Stripe& spec, double jitter, Random& random)
      : Device(spec.members, jitter, random), members_(spec.members, Spindle(spec.member)) {}

  static control::DeviceRates rates(const Stripe& spec) {
    control::DeviceRates rates = HardDiskModel::rates(spec.member);
    for (double* rate :
         {&rates.rbps, &rates.rseqiops, &rates.rrandiops, &rates.wbps, &rates.wseqiops, &rates.wrandiops}) {
      *rate *= spec.members;
    }
    return rates;
  }

 private:
  Instant serve(const Access& access, Instant now) override {
    Instant end = now;
    const auto send = [&](std::size_t member, const Access& part) {
      end = std::max(end, occupy(member, members_[member].serve(part), now));
    };
    if (!moves_data(access.op)) {
      for (std::size_t member = 0; member < members_.size(); ++member) send(member, access);
      return end;
    }
    for (Bytes at = access.offset, stop = at + access.length; at < stop;) {
      const std::uint64_t chunk = at / kStripe;
      const Bytes length = std::min(kStripe * (chunk + 1), stop) - at;
      const Bytes offset = kStripe * (chunk / members_.size()) + (at - kStripe * chunk);
      send(chunk % members_.size(), {access.op, offset, length});
      at += length;
    }
    return end;
  }

  std::vector<Spindle> members_;
};

class CloudVolumeModel final : public Device {
 public:
  CloudVolumeModel(const CloudVolume& spec, double jitter, Random& random)
      : Device(1, jitter, random), spec_(spec) {}

  static control::DeviceRates rates(const CloudVolume& spec) {
    const double bps = spec.bytes_per_second;
    return {bps, spec.iops, spec.iops, bps, spec.iops, spec.iops, spec.iops, spec.iops};
  }

 private:
  Instant serve(const Access& access, Instant now) override {
    const Duration bytes = transfer(moves_data(access.op) ? access.length : Bytes(), spec_.bytes_per_second);
    return occupy_one(std::max(scaled(1s, 1 / spec_.iops), bytes), now) + spec_.round_trip;
  }

  CloudVolume spec_;
};

template <typename Spec>
using ModelOf = std::conditional_t<
    std::is_same_v<Spec, Ssd>, SsdModel,
    std::conditional_t<std::is_same_v<Spec, HardDisk>, HardDiskModel,
                       std::conditional_t<std::is_same_v<Spec, Stripe>, StripeModel, CloudVolumeModel>>>;

}  // namespace

control::DeviceRates true_rates(const DeviceSpec& spec, double scale) {
  auto rates = std::visit([]<typename Spec>(const Spec& kind) { return ModelOf<Spec>::rates(kind); }, spec);
  for (double* rate : {&rates.rbps, &rates.rseqiops, &rates.rrandiops, &rates.wbps, &rates.wseqiops,
                       &rates.wrandiops, &rates.flushiops, &rates.trimiops, &rates.zerobps}) {
    *rate *= scale;
  }
  return rates;
}

std::unique_ptr<Device> Device::make(const DeviceSpec& spec, double jitter, Random& random) {
  return std::visit(
      [&]<typename Spec>(const Spec& kind) -> std::unique_ptr<Device> {
        return std::make_unique<ModelOf<Spec>>(kind, jitter, random);
      },
      spec);
}

Instant Device::submit(const Access& access, Instant now) {
  const Instant end = serve(access, now);
  return access.fua ? std::max(end, serve({.op = Op::flush}, now)) : end;
}

void Device::stall(Duration length, Instant now) {
  for (Instant& free : channels_) free = std::max(free, now) + length;
}

Instant Device::occupy(std::size_t channel, Duration nominal, Instant now) {
  return channels_[channel] = std::max(channels_[channel], now) + work(nominal, 1);
}

Duration Device::work(Duration nominal, std::size_t channels) {
  const Duration length = scaled(nominal, slowdown_ * random_.around_one(jitter_));
  busy_ += length * channels;
  return length;
}

Instant Device::occupy_one(Duration nominal, Instant now) {
  return occupy(std::ranges::min_element(channels_) - channels_.begin(), nominal, now);
}

Instant Device::occupy_all(Duration nominal, Instant now) {
  Instant end = now;
  for (std::size_t i = 0; i < channels_.size(); ++i) end = std::max(end, occupy_one(nominal, now));
  return end;
}

}  // namespace fairdisk::sim
