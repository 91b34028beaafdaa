// Pools and devices to measure in virtual time.
#pragma once

#include <map>
#include <utility>
#include <vector>

#include "core/profile/target.h"
#include "core/sim/devices.h"
#include "core/store/layout.h"

namespace fairdisk::profile {

inline store::Label empty_pool(std::uint64_t size = 64 * kGiB) { return store::new_label(size); }

inline store::Label full_pool(std::uint64_t size = 256 * kMiB) {
  store::Label label = store::new_label(size);
  store::place_disks(label, {{{.name = "all", .size = label.free_bytes()}}});
  return label;
}

class ModelledTarget final : public Target {
 public:
  explicit ModelledTarget(const sim::DeviceSpec& spec, double slowdown = 1)
      : device_(sim::Device::make(spec, kJitter, random_)) {
    device_->slow_down(slowdown);
  }

  Instant now() const override { return now_; }
  bool can_trim() const override { return trims; }

  void submit(const Access& access) override {
    const bool hole = sparse && access.op == Op::read && !written.contains(access.offset / store::kGranule);
    const sim::Access modelled{access.op, sim::Bytes(access.offset), sim::Bytes(access.length)};
    const Instant end =
        (hole ? now_ : device_->submit(modelled, now_)) + kHostDelay + std::exchange(stall_, {});
    const bool by_block = access.op == Op::zero && zerobps > 0;
    const Instant done = by_block ? end + std::chrono::duration_cast<Duration>(std::chrono::duration<double>(
                                              static_cast<double>(access.length) / zerobps))
                                  : end;
    pending_.emplace(done, Completion{access, now_, done});
    if (access.op == Op::read || access.op == Op::flush) return;
    for (std::uint64_t at = access.offset; at < access.offset + access.length; at += store::kGranule) {
      written[at / store::kGranule] = access.op != Op::zero;
    }
  }

  std::span<const Completion> wait(Instant until) override {
    done_.clear();
    now_ = pending_.empty() ? until : std::min(until, pending_.begin()->first);
    while (!pending_.empty() && pending_.begin()->first <= now_) {
      done_.push_back(pending_.extract(pending_.begin()).mapped());
    }
    return done_;
  }

  // Holds up the next request, as a device does that collects garbage or empties its cache.
  void stall(Duration length) { stall_ = length; }

  Duration elapsed() const { return now_ - Instant(); }

  bool trims = true;
  double zerobps = 0;                     // if it zeroes block by block
  bool sparse = false;                    // what was never written is read without the device
  std::map<std::uint64_t, bool> written;  // granules that were changed, and whether they still hold data

 private:
  static constexpr double kJitter = 0.1;
  static constexpr Duration kHostDelay = std::chrono::microseconds(20);

  sim::Random random_{1};
  std::unique_ptr<sim::Device> device_;
  Instant now_;
  Duration stall_{};
  std::multimap<Instant, Completion> pending_;
  std::vector<Completion> done_;
};

}  // namespace fairdisk::profile
