#include "core/scenario/device_keys.h"

#include <fmt/core.h>

#include <array>

#include "core/base/sizes.h"
#include "core/control/cost_model.h"

namespace fairdisk::scenario {
namespace {

using namespace std::chrono_literals;
using control::Bytes;
using control::Duration;

// Beyond these a number is a slip, or too much to simulate.
constexpr double kMostIops = 2e6;
constexpr std::uint64_t kMostBps = 64 * kGiB;
constexpr std::uint64_t kLargestCache = 1024 * kGiB;
constexpr int kMostChannels = 64;

Duration from_seconds(double count) { return std::chrono::round<Duration>(1s * count); }

double read_iops(Fields& fields, double usual) { return fields.number("iops", 1, kMostIops).value_or(usual); }

double read_bps(Fields& fields, double usual) {
  const auto bps = fields.size("bps", 64 * kKiB, kMostBps);
  return bps ? static_cast<double>(*bps) : usual;
}

sim::DeviceSpec read_ssd(Fields& fields) {
  sim::Ssd ssd;
  const control::DeviceRates usual = sim::true_rates(ssd);
  const double iops = read_iops(fields, usual.rrandiops);
  const double bps = read_bps(fields, usual.rbps * iops / usual.rrandiops);
  const auto page = static_cast<double>(control::kPage.count());
  if (bps < iops * page) {
    throw fields.mistake("bps", fmt::format("too low for {:g} IOPS of 4 KiB; raise it, or lower iops", iops));
  }
  ssd.channels = fields.whole("channels", 1, kMostChannels).value_or(ssd.channels);
  ssd.read_page = from_seconds(ssd.channels * page / bps);
  ssd.read_base = from_seconds(ssd.channels / iops) - ssd.read_page;
  ssd.write_factor = fields.number("write_factor", 0.1, 100).value_or(ssd.write_factor);
  ssd.command = fields.span("flush", 1us, 1s).value_or(2 * (ssd.read_base + ssd.read_page));
  ssd.write_cache = Bytes(fields.size("write_cache", 0, kLargestCache).value_or(0));
  ssd.uncached_factor = fields.number("uncached_factor", 1, 100).value_or(ssd.uncached_factor);
  ssd.volatile_cache = Bytes(fields.size("volatile_cache", 0, kLargestCache).value_or(0));
  return ssd;
}

sim::DeviceSpec read_hard_disk(Fields& fields) {
  sim::HardDisk disk;
  disk.seek = fields.span("seek", 10us, 1s).value_or(disk.seek);
  disk.bytes_per_second = read_bps(fields, disk.bytes_per_second);
  disk.flush = fields.span("flush", 1us, 1s).value_or(disk.flush);
  return disk;
}

sim::DeviceSpec read_stripe(Fields& fields) {
  sim::Stripe stripe{.member = std::get<sim::HardDisk>(read_hard_disk(fields))};
  stripe.members = fields.whole("members", 1, kMostChannels).value_or(stripe.members);
  return stripe;
}

sim::DeviceSpec read_cloud_volume(Fields& fields) {
  sim::CloudVolume volume;
  volume.iops = read_iops(fields, volume.iops);
  volume.bytes_per_second = read_bps(fields, volume.bytes_per_second);
  volume.round_trip = fields.span("round_trip", 0s, 1s).value_or(volume.round_trip);
  return volume;
}

}  // namespace

sim::DeviceSpec read_device(Fields& fields) {
  constexpr std::array kReaders{read_ssd, read_hard_disk, read_stripe, read_cloud_volume};
  const std::size_t kind = fields.choice("kind", {"ssd", "hard-disk", "stripe", "cloud-volume"}).value_or(0);
  const sim::DeviceSpec device = kReaders.at(kind)(fields);
  fields.finish();
  return device;
}

}  // namespace fairdisk::scenario
