#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "core/base/fault_log.h"
#include "core/base/mapping.h"
#include "core/engine/issue/discarder.h"
#include "core/engine/issue/stall_watch.h"
#include "core/engine/issue/steps.h"
#include "core/engine/scheduler/link.h"
#include "core/engine/statistics.h"
#include "core/ordering/flush_queue.h"
#include "core/store/device.h"
#include "core/store/extents.h"
#include "core/store/ring.h"

namespace fairdisk::engine {

// Whole sectors to read or change, or a flush. `disk` in the base says who pays.
struct Operation : SchedulerRequest {
  virtual ~Operation() = default;
  virtual void issued(const control::Piece& /*piece*/) {}
  virtual void failed() {}      // a piece has, and others may still be at the device
  virtual void finished() = 0;  // no piece is left at the device

  const std::string* name = nullptr;          // of the disk, for the log
  const store::ExtentMap* extents = nullptr;  // without them, its offset is the device's

  // With this, a flush that is under way will do if it began after the disk's last write.
  const ordering::ThreadFlushQueue::DiskState* flushes = nullptr;

  bool notional = false;  // it only pays for IO that the pool does itself
  std::byte* data = nullptr;
  bool no_hole = false;
  int error = 0;                     // the first errno; ECANCELED if a part was never issued
  std::uint64_t failed_flushes = 0;  // the LossRecord's count when it started
};

// The only way to the device: operations wait in the dispatcher, and its pieces go onto the ring.
class DeviceQueue {
 public:
  // Pieces at the device. More would only queue in the kernel, so the rest stay in the dispatcher.
  static constexpr std::size_t kMaxPieces = 1024;

  DeviceQueue(Runtime& runtime, const store::DeviceTraits& device, ordering::LossRecord& losses,
              FaultCounts& faults, Link& link, ordering::ThreadFlushQueue& flushes);

  const Capabilities& capabilities() const { return capabilities_; }
  std::byte* zeros() const { return zeros_.data(); }  // kZeroBufferSize of them, to write from

  void start(Operation& operation);
  void cancel(Operation& operation);  // may finish it at once; does nothing if all of it has been issued

  void collect_discards() {
    if (discarder_) discarder_->collect();
  }

  // Puts on the ring whatever the dispatcher lets go.
  void issue();
  bool has_room() const { return !spare_.empty(); }
  std::size_t at_device() const { return transfers_.size() - spare_.size(); }
  control::Instant wake_time() const { return stalls_.wake_time(); }

 private:
  // A piece on its way. It takes several trips if it spans extents or a transfer falls short.
  struct Transfer : CompletionHandler {
    void completed(int result) override { queue->resume(*this, result); }
    Operation& operation() const { return static_cast<Operation&>(*piece.request); }
    std::uint64_t position() const { return piece.offset.count() + done; }

    DeviceQueue* queue = nullptr;
    control::Piece piece;
    std::uint64_t done = 0;
    std::uint64_t trip = 0;  // bytes asked for on this one
    std::optional<std::uint64_t> fua_round;
  };

  void send(Transfer& transfer);
  void resume(Transfer& transfer, int result);
  void note_short(const Transfer& transfer);
  int judge(const Transfer& transfer, int error);
  void finish(Transfer& transfer, int error);

  store::Ring& ring_;
  const store::DeviceTraits device_;
  ordering::LossRecord& losses_;
  Link& link_;
  ordering::ThreadFlushQueue& flushes_;
  const control::Instant& now_;
  Capabilities capabilities_;
  Mapping zeros_ = Mapping::anonymous(kZeroBufferSize);
  std::vector<Transfer> transfers_;
  std::vector<Transfer*> spare_;
  FaultCounts& faults_;
  FaultLog error_log_;
  FaultLog short_log_{log::Level::warn};
  StallWatch stalls_;
  std::optional<Discarder> discarder_;  // if the device trims only that way
};

}  // namespace fairdisk::engine
