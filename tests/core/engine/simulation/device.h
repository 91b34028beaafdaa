#pragma once

#include <functional>
#include <map>
#include <memory>

#include "core/base/fd.h"
#include "core/sim/devices.h"
#include "core/store/device.h"
#include "tests/core/engine/simulation/medium.h"

namespace fairdisk::engine::simulation {

using control::Op;

struct DeviceOptions {
  enum class Zeroing : std::uint8_t { none, fallocate, discard };

  sim::DeviceSpec speed;
  std::uint32_t sector_size = 512;
  Zeroing zeroing = Zeroing::none;
};

// The chance of each, for one operation.
struct FaultRates {
  double error = 0;         // of a read, write or zeroing
  double failed_flush = 0;  // also of the flush that a FUA write may hold
  double retry = 0;         // a short transfer, or EAGAIN
  double unsupported = 0;   // of fallocate
  double stall = 0;
};

// A device as Linux shows it. An operation takes effect at some moment between its submission and its
// completion, so both orders are random. A failed flush loses writes, and is reported only to whoever asked.
class SimulatedDevice {
 public:
  struct Io {
    Op op = Op::read;
    std::uint64_t offset = 0;
    std::uint64_t length = 0;
    std::byte* data = nullptr;
    bool fua = false;
  };
  struct Result {
    int value = 0;  // as from io_uring
    bool lost_writes = false;
  };

  // `on_loss` is told whenever unflushed writes may have gone.
  SimulatedDevice(Timeline& timeline, const DeviceOptions& options, std::uint64_t size,
                  std::function<void()> on_loss);

  FaultRates faults;
  bool zeroes_new_space = true;  // if not, new disks are unscrubbed
  bool has_failed() const { return has_failed_; }
  Duration stalled() const { return stalled_; }  // in all

  void submit(const Io& io, std::function<void(Result)> done);
  int hear(Result result);  // the process has seen it
  int discard(std::uint64_t offset, std::uint64_t length);

  // The same device, for a pool. Its calls block in virtual time.
  std::unique_ptr<store::Device> open();

  // What a dead process has at the device lands or does not. A loss of which it has not heard is reported
  // to the next flush.
  void close();
  void cut_power();  // once closed

 private:
  class Blocking;
  struct Pending {
    Io io;
    Instant submitted;
    Instant completes;
  };

  Result execute(const Pending& pending);
  Result fail_flush();
  void transfer(const Pending& pending, std::uint64_t length);
  void check_alignment(const Io& io) const;

  Timeline& timeline_;
  Medium medium_;
  std::function<void()> on_loss_;
  std::unique_ptr<sim::Device> speed_;
  Fd placeholder_;  // the engine opens its device again, for flushes
  store::DeviceTraits traits_;

  Scope process_;
  std::map<std::uint64_t, Pending> pending_;  // not yet in effect, by number
  std::uint64_t submitted_ = 0;
  Duration stalled_{};
  int unheard_losses_ = 0;
  bool owes_failure_ = false;
  bool has_failed_ = false;
};

}  // namespace fairdisk::engine::simulation
