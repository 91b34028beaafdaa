#pragma once

#include <algorithm>
#include <cassert>
#include <cstring>
#include <functional>
#include <memory>
#include <random>
#include <vector>

#include "core/base/error.h"
#include "core/store/pool.h"

namespace fairdisk::store {

inline constexpr std::byte kOldData{0xDD};

// A disk in memory with a volatile cache. It outlives the pools that are opened on it.
struct Medium {
  static constexpr std::uint64_t kSector = 512;
  static constexpr std::uint64_t kUnlimited = ~std::uint64_t{0};

  struct Overwritten {
    std::uint64_t offset;
    std::vector<std::byte> before;
  };

  std::vector<std::byte> bytes;
  std::uint64_t fast_zeroing = kUnlimited;  // bytes that one claim zeroes
  std::uint64_t steps_left = kUnlimited;    // changes and flushes, until all of them fail
  std::uint64_t bad_sector = kUnlimited;    // its offset; it cannot be read until it is written
  std::uint64_t changes = 0;
  std::vector<Overwritten> unflushed;
  std::function<void()> during_flush = [] {};

  explicit Medium(std::uint64_t size, std::byte fill = kOldData) : bytes(size, fill) {}

  std::span<std::byte> at(std::uint64_t offset, std::uint64_t length) {
    assert(offset % kSector == 0 && length % kSector == 0 && offset + length <= bytes.size());
    return std::span(bytes).subspan(offset, length);
  }

  bool is_bad(std::uint64_t offset, std::uint64_t length) const {
    return bad_sector >= offset && bad_sector < offset + length;
  }

  void step() {
    if (steps_left == 0) throw SystemError("cannot use the medium", EIO);
    --steps_left;
  }

  std::span<std::byte> change(std::uint64_t offset, std::uint64_t length) {
    step();
    ++changes;
    if (is_bad(offset, length)) bad_sector = kUnlimited;
    const auto range = at(offset, length);
    unflushed.push_back({offset, {range.begin(), range.end()}});
    return range;
  }

  // Each unflushed write lands, or does not, or lands in some of its sectors.
  void cut_power(std::mt19937_64& random) {
    for (; !unflushed.empty(); unflushed.pop_back()) {
      const auto& [offset, before] = unflushed.back();
      const auto lost_halves = random() % 3;
      for (std::uint64_t sector = 0; sector < before.size(); sector += kSector) {
        if (random() % 2 < lost_halves) std::copy_n(&before[sector], kSector, &bytes[offset + sector]);
      }
    }
    steps_left = kUnlimited;
  }
};

class MemoryDevice : public Device {
 public:
  explicit MemoryDevice(Medium& medium) : medium_(medium) {}

  const DeviceTraits& traits() const override { return traits_; }
  std::uint64_t size() const override { return medium_.bytes.size(); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    if (medium_.is_bad(offset, into.size())) throw SystemError("cannot read the medium", EIO);
    std::ranges::copy(medium_.at(offset, into.size()), into.begin());
  }
  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    std::ranges::copy(from, medium_.change(offset, from.size()).begin());
  }
  void flush() override {
    medium_.step();
    medium_.during_flush();
    medium_.unflushed.clear();
  }
  void probe_zeroing(std::uint64_t offset) override { claim(offset, kMaxSectorSize, {}); }
  std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline /*deadline*/) override {
    const auto zeroed = medium_.change(offset, std::min(length, medium_.fast_zeroing));
    std::fill(zeroed.begin(), zeroed.end(), std::byte{0});
    return zeroed.size();
  }

 private:
  Medium& medium_;
  DeviceTraits traits_{"memory"};
};

inline Pool open_on(Medium& medium) { return Pool(std::make_unique<MemoryDevice>(medium)); }

inline Pool format_on(Medium& medium) {
  MemoryDevice device(medium);
  Pool::format(device);
  return open_on(medium);
}

inline bool is_all(std::span<const std::byte> bytes, std::byte value) {
  return bytes.empty() || (bytes[0] == value && std::memcmp(&bytes[0], &bytes[1], bytes.size() - 1) == 0);
}

inline std::span<std::byte> granule_of(Medium& medium, const DiskRecord& disk, std::uint64_t granule) {
  return medium.at(ExtentMap(disk.extents).locate(granule * kGranule).offset, kGranule);
}

}  // namespace fairdisk::store
