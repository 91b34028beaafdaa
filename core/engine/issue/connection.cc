#include "core/engine/issue/connection.h"

#include <algorithm>
#include <utility>

#include "core/engine/issue/connection_table.h"

namespace fairdisk::engine {

// With a full window, the rest of the kernel's queue may be in the socket, where its clock runs too.
// The last of those requests has to sit through kKernelQueue / window waits.
control::Duration max_wait_for(std::uint32_t unanswered, std::uint32_t window) {
  constexpr std::uint32_t kKernelQueue = 128;
  if (unanswered < window) return control::kMaxWait;
  return control::kMaxWait * std::min(window, kKernelQueue) / kKernelQueue;
}

Connection::Connection(ConnectionTable& table, JobContext& context, Disk& disk, const Admission& admission,
                       std::unique_ptr<Source> source)
    : table_(table),
      disk_(disk),
      source_(std::move(source)),
      sectors_(Mapping::anonymous(std::size_t{source_->slots()} * store::kMaxSectorSize)),
      admission_(admission) {
  for (std::size_t slot = 0; slot < source_->slots(); ++slot) {
    jobs_.emplace_back(context, *this, sectors_.data() + slot * store::kMaxSectorSize);
  }
  if (!disk.meter) disk.meter = std::make_unique<Meter>();
  registrant_ = &disk.lease.join(admission);
  ++disk.connections;
  source_->open(*this);
}

// Bounded, as commands that are answered at once could otherwise keep the loop here for ever. Reads of
// unscrubbed space cost this thread's time and not the device's, so no controller holds them back.
void Connection::take_commands() {
  constexpr std::uint64_t kBlankPerTurn = kMiB;  // for all of a disk's connections: about 0.1 ms of work
  for (std::size_t left = jobs_.size(); left > 0 && !closed_ && disk_.blanked < kBlankPerTurn; --left) {
    const std::optional<Arrival> arrival = source_->take();
    if (!arrival) return;
    jobs_[arrival->slot].begin(*arrival, max_wait_for(++unanswered_, source_->window()));
  }
}

// An answer is often followed by a command, which then needs no doorbell.
void Connection::answer(std::uint32_t slot, int error) {
  --unanswered_;
  commands_wait();
  source_->answer(slot, error);
}

void Connection::commands_wait() { table_.start_polling(*this); }

void Connection::close() {
  if (closed_) return;
  closed_ = true;
  disk_.lease.leave(*std::exchange(registrant_, nullptr), admission_);
  --disk_.connections;
  source_->close();
  for (Job& job : jobs_) job.abandon();
  table_.note_closed(*this);
}

}  // namespace fairdisk::engine
