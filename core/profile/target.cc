#include "core/profile/target.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <deque>
#include <random>
#include <vector>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/mapping.h"
#include "core/store/ring.h"

namespace fairdisk::profile {
namespace {

constexpr unsigned kRingEntries = 512;

class RingTarget final : public Target {
 public:
  RingTarget(store::DeviceTraits device, store::Extents writable)
      : device_(std::move(device)), writable_(std::move(writable)) {
    if (device_.writes_block) ring_->offload_writes(device_.fd);
  }

  ~RingTarget() override {
    try {
      while (idle_.size() < slots_.size()) turn(control::kNever);
    } catch (const std::exception& error) {
      log::error("cannot finish the requests of a measurement: {}", error.what());
    }
  }

  Instant now() const override { return std::chrono::steady_clock::now(); }
  bool can_trim() const override { return device_.trim_mode && device_.zero_mode; }

  void submit(const Access& access) override {
    if (access.op != Op::read && access.op != Op::flush) check_writable(access);
    if (idle_.empty()) idle_.push_back(&slots_.emplace_back(*this));
    Slot& slot = *idle_.back();
    start(slot, access);
    slot.access = access;
    slot.issued = now();
    idle_.pop_back();
  }

  std::span<const Completion> wait(Instant until) override {
    turn(until);
    if (failure_ != 0) throw SystemError("cannot measure " + device_.path.native(), failure_);
    return completions_;
  }

 private:
  // Reads have a buffer of their own, so that a tenant's data can never be written somewhere else.
  struct Slot final : CompletionHandler {
    explicit Slot(RingTarget& target) : owner(target) {}
    void completed(int result) override { owner.finish(*this, result); }

    RingTarget& owner;
    Access access;
    Instant issued;
    Mapping sink;
    Mapping noise;
  };

  void check_writable(const Access& access) const {
    const bool inside = std::ranges::any_of(writable_, [&](const store::Extent& extent) {
      return extent.offset() <= access.offset &&
             access.offset + access.length <= extent.offset() + extent.bytes();
    });
    if (inside) return;
    throw Error(fmt::format("refusing to measure at byte {} of {}, which is in use; please report this bug",
                            access.offset, device_.path.native()));
  }

  void start(Slot& slot, const Access& access) {
    if (access.op == Op::read) {
      if (slot.sink.size() < access.length) slot.sink = Mapping::anonymous(access.length);
      ring_->read(slot, device_.fd, slot.sink.bytes().first(access.length), access.offset);
    } else if (access.op == Op::write) {
      ring_->write(slot, device_.fd, fresh_noise(slot.noise, access.length), access.offset, false);
    } else if (access.op == Op::flush) {
      ring_->fdatasync(slot, device_.fd);
    } else {
      const std::optional<int> mode = access.op == Op::trim ? device_.trim_mode : device_.zero_mode;
      if (!mode) throw SystemError("cannot trim " + device_.path.native(), EOPNOTSUPP);
      ring_->fallocate(slot, device_.fd, *mode, access.offset, access.length);
    }
  }

  // All is random once, against compression. A word of each page is new each time, against deduplication.
  std::span<const std::byte> fresh_noise(Mapping& buffer, std::uint64_t length) {
    std::uint64_t stride = store::kMaxSectorSize;
    if (buffer.size() < length) {
      buffer = Mapping::anonymous(length);
      stride = sizeof(std::uint64_t);
    }
    for (std::uint64_t at = 0; at < length; at += stride) {
      const std::uint64_t word = random_();
      std::memcpy(buffer.data() + at, &word, sizeof word);
    }
    return buffer.bytes().first(length);
  }

  void turn(Instant until) {
    completions_.clear();
    ring_->enter(until == control::kNever ? std::nullopt : std::optional(until - now()));
    reaped_ = now();
    ring_->reap();
  }

  void finish(Slot& slot, int result) {
    const Access& access = slot.access;
    if (result < 0) {
      failure_ = -result;
    } else if (moves_data(access.op) && static_cast<std::uint64_t>(result) != access.length) {
      failure_ = access.op == Op::write ? ENOSPC : ENODATA;
    }
    completions_.push_back({access, slot.issued, reaped_});
    idle_.push_back(&slot);
  }

  store::DeviceTraits device_;
  store::Extents writable_;
  std::mt19937_64 random_{std::random_device()()};
  std::deque<Slot> slots_;
  std::vector<Slot*> idle_;
  std::vector<Completion> completions_;
  Instant reaped_;
  int failure_ = 0;
  std::unique_ptr<store::Ring> ring_ = store::open_io_uring(kRingEntries);
};

}  // namespace

std::unique_ptr<Target> open_target(const store::DeviceTraits& device, store::Extents writable) {
  return std::make_unique<RingTarget>(device, std::move(writable));
}

}  // namespace fairdisk::profile
