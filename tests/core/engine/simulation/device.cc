#include "tests/core/engine/simulation/device.h"

#include <fcntl.h>
#include <fmt/core.h>

#include <optional>
#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine::simulation {
namespace {

constexpr double kJitter = 0.5;
constexpr Duration kLongestStall = 5s;  // long enough for the engine to notice

// A failed flush is slow to say so, which lets other flushes overtake it.
constexpr Duration kLongestRecovery = 100ms;

}  // namespace

// A killed process does no more IO, and hears of none: what it calls then only unwinds its stack.
class SimulatedDevice::Blocking final : public store::Device {
 public:
  explicit Blocking(SimulatedDevice& device) : device_(device) {}

  const store::DeviceTraits& traits() const override { return device_.traits_; }
  std::uint64_t size() const override { return device_.medium_.size(); }
  void probe_zeroing(std::uint64_t /*offset*/) override {}

  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    transfer({Op::read, offset, into.size(), into.data()});
  }
  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    transfer({Op::write, offset, from.size(), const_cast<std::byte*>(from.data())});
  }
  void flush() override {
    if (run({Op::flush}).value_or(0) < 0) throw SystemError("cannot flush the simulated device", EIO);
  }
  std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline /*deadline*/) override {
    return device_.zeroes_new_space && run({Op::zero, offset, length}) == 0 ? length : 0;
  }
  void sleep(const std::atomic<std::uint32_t>& word, std::uint32_t seen) override {
    if (!device_.timeline_.run_until("the engine's flushes", [&] { return word != seen; }))
      throw Error("killed");
  }

 private:
  void transfer(Io io) const {
    while (io.length > 0) {
      const int result = run(io).value_or(-EIO);
      if (result == -EAGAIN) continue;
      if (result < 0) throw SystemError("cannot use the simulated device", -result);
      io = {io.op, io.offset + result, io.length - result, io.data + result};
    }
  }

  std::optional<int> run(const Io& io) const {
    if (device_.timeline_.interrupted()) return std::nullopt;
    std::optional<Result> result;
    device_.submit(io, [&result](Result done) { result = done; });
    // If it does not end, the device is closed while the buffer is still there.
    try {
      if (device_.timeline_.run_until("the pool's IO", [&] { return result.has_value(); })) {
        return device_.hear(*result);
      }
    } catch (...) {
      device_.close();
      throw;
    }
    device_.close();
    return std::nullopt;
  }

  SimulatedDevice& device_;
};

SimulatedDevice::SimulatedDevice(Timeline& timeline, const DeviceOptions& options, std::uint64_t size,
                                 std::function<void()> on_loss)
    : timeline_(timeline),
      medium_(timeline, size),
      on_loss_(std::move(on_loss)),
      speed_(sim::Device::make(options.speed, kJitter, timeline.random())),
      placeholder_(::open("/dev/null", O_RDONLY | O_CLOEXEC)),
      traits_{.path = "simulated",
              .fd = placeholder_.get(),
              .is_block = true,
              .sector_size = options.sector_size,
              .discards = options.zeroing == DeviceOptions::Zeroing::discard} {
  if (options.zeroing != DeviceOptions::Zeroing::fallocate) return;
  traits_.trim_mode = traits_.zero_mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
}

std::unique_ptr<store::Device> SimulatedDevice::open() { return std::make_unique<Blocking>(*this); }

void SimulatedDevice::submit(const Io& io, std::function<void(Result)> done) {
  check_alignment(io);
  timeline_.note(io.offset + io.length + static_cast<std::uint64_t>(io.op));
  const Instant now = timeline_.now();
  if (timeline_.chance(faults.stall)) {
    const Duration stall = timeline_.up_to(kLongestStall);
    speed_->stall(stall, now);
    stalled_ += stall;
  }
  const Instant served = speed_->submit({io.op, sim::Bytes(io.offset), sim::Bytes(io.length), io.fua}, now);
  const Duration latency = served - now + timeline_.up_to(timeline_.chance(0.1) ? 30ms : 100us);

  const std::uint64_t number = ++submitted_;
  pending_[number] = {io, now, now + latency};
  timeline_.after(timeline_.up_to(latency), process_, [this, number, done = std::move(done)] {
    const Pending pending = pending_.extract(number).mapped();
    const Result result = execute(pending);
    const Duration recovery = result.lost_writes ? timeline_.up_to(kLongestRecovery) : Duration();
    timeline_.after(pending.completes + recovery - timeline_.now(), process_, std::bind_front(done, result));
  });
}

void SimulatedDevice::check_alignment(const Io& io) const {
  const std::uint64_t bits = io.offset | io.length | reinterpret_cast<std::uintptr_t>(io.data);
  if (bits % traits_.sector_size == 0 && io.offset + io.length <= medium_.size()) return;
  throw Violation(fmt::format("O_DIRECT would refuse {} bytes at {}", io.length, io.offset));
}

SimulatedDevice::Result SimulatedDevice::execute(const Pending& pending) {
  const Io& io = pending.io;
  if (io.op == Op::flush) {
    if (std::exchange(owes_failure_, false) || timeline_.chance(faults.failed_flush)) return fail_flush();
    medium_.flush(pending.submitted);
    return {};
  }
  if (io.op == Op::zero && timeline_.chance(faults.unsupported)) return {-EOPNOTSUPP};
  if (io.fua && timeline_.chance(faults.failed_flush)) return fail_flush();

  const std::uint64_t part = timeline_.below(io.length / traits_.sector_size) * traits_.sector_size;
  if (timeline_.chance(faults.error)) {
    has_failed_ = true;
    transfer(pending, part);
    return {-EIO};
  }
  const std::uint64_t length = moves_data(io.op) && timeline_.chance(faults.retry) ? part : io.length;
  transfer(pending, length);
  if (length == 0) return {-EAGAIN};
  return {moves_data(io.op) ? static_cast<int>(length) : 0};
}

void SimulatedDevice::transfer(const Pending& pending, std::uint64_t length) {
  const Io& io = pending.io;
  if (io.op == Op::read) return medium_.read(io.offset, {io.data, length});
  medium_.write(io.offset, length, io.data, pending.completes, io.fua);
}

SimulatedDevice::Result SimulatedDevice::fail_flush() {
  has_failed_ = true;
  ++unheard_losses_;
  medium_.lose_some_writes();
  on_loss_();
  return {-EIO, true};
}

int SimulatedDevice::hear(Result result) {
  if (result.lost_writes) --unheard_losses_;
  return result.value;
}

// It is only advice, which the device may ignore.
int SimulatedDevice::discard(std::uint64_t offset, std::uint64_t length) {
  check_alignment({Op::trim, offset, length});
  if (timeline_.chance(faults.unsupported)) return EOPNOTSUPP;
  if (timeline_.chance(0.5)) medium_.write(offset, length, nullptr, timeline_.now(), false);
  return 0;
}

void SimulatedDevice::close() {
  process_ = {};
  for (const auto& [number, pending] : std::exchange(pending_, {})) {
    const Op op = pending.io.op;
    if (op != Op::read && op != Op::flush && timeline_.chance(0.5)) transfer(pending, pending.io.length);
  }
  medium_.complete_all();
  owes_failure_ |= std::exchange(unheard_losses_, 0) > 0;
}

void SimulatedDevice::cut_power() {
  owes_failure_ = false;
  medium_.cut_power();
  on_loss_();
}

}  // namespace fairdisk::engine::simulation
