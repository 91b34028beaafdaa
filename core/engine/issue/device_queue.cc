#include "core/engine/issue/device_queue.h"

#include <linux/falloc.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <system_error>
#include <utility>

namespace fairdisk::engine {
namespace {

using control::Op;

// An idle device gets this many pieces at once, and wakes and works while we submit the rest. Otherwise a
// client's whole queue moves as one batch, and client, engine and device only take turns.
constexpr std::size_t kHeadStart = 4;

const char* verb(Op op) {
  constexpr std::array kVerbs{"read", "write", "flush", "trim", "zero"};
  return kVerbs.at(static_cast<std::size_t>(op));
}

// Whatever else the device says, EINVAL for one, would tell the tenant that its request was at fault.
int tenant_errno(int error) {
  if (error == ENOSPC || error == EDQUOT) return ENOSPC;
  return error == ENOMEM ? ENOMEM : EIO;
}

}  // namespace

DeviceQueue::DeviceQueue(Runtime& runtime, const store::DeviceTraits& device, ordering::LossRecord& losses,
                         FaultCounts& faults, Link& link, ordering::ThreadFlushQueue& flushes)
    : ring_(runtime.ring()),
      device_(device),
      losses_(losses),
      link_(link),
      flushes_(flushes),
      now_(runtime.now()),
      capabilities_{device.sector_size, device.trim_mode || device.discards, device.zero_mode.has_value()},
      transfers_(kMaxPieces),
      faults_(faults),
      stalls_(device.path.native(), faults) {
  if (device.writes_block) ring_.offload_writes(device.fd);
  if (device.discards) discarder_.emplace(runtime, device.fd, kMaxPieces);
  for (Transfer& transfer : transfers_) {
    transfer.queue = this;
    spare_.push_back(&transfer);
  }
}

void DeviceQueue::start(Operation& operation) {
  operation.error = 0;
  operation.failed_flushes = losses_.failed_flushes();
  link_.enqueue(operation);
}

void DeviceQueue::cancel(Operation& operation) {
  if (!operation.queued.is_linked()) return;
  operation.error = ECANCELED;
  link_.cancel(operation);
  if (operation.done()) operation.finished();
}

void DeviceQueue::issue() {
  const bool was_idle = at_device() == 0;
  while (!spare_.empty()) {
    const std::optional<control::Piece> piece = link_.next();
    if (!piece) break;
    if (was_idle && at_device() == kHeadStart) ring_.enter(control::Duration::zero());
    Transfer& transfer = *spare_.back();
    spare_.pop_back();
    transfer.piece = *piece;
    transfer.done = 0;
    transfer.fua_round.reset();
    Operation& operation = transfer.operation();
    if (operation.op == Op::write && operation.fua) transfer.fua_round = losses_.engine_flushes.begin();
    operation.issued(*piece);
    operation.notional ? finish(transfer, 0) : send(transfer);
  }
  flushes_.submit();
  stalls_.look(now_, spare_.size() < transfers_.size());
}

void DeviceQueue::send(Transfer& transfer) {
  const Operation& operation = transfer.operation();
  if (operation.op == Op::flush) {
    transfer.trip = 0;
    return operation.flushes != nullptr ? flushes_.request_for(*operation.flushes, transfer)
                                        : flushes_.request(transfer);
  }
  const store::Location at = operation.extents != nullptr ? operation.extents->locate(transfer.position())
                                                          : store::Location{transfer.position(), UINT64_MAX};
  transfer.trip = std::min(at.length, transfer.piece.length.count() - transfer.done);
  if (operation.op == Op::trim && discarder_) return discarder_->discard(transfer, at.offset, transfer.trip);
  if (!control::moves_data(operation.op)) {
    // A block device's usual mode lets it unmap the range.
    const int zero_mode = operation.no_hole && device_.is_block ? FALLOC_FL_ZERO_RANGE | FALLOC_FL_KEEP_SIZE
                                                                : device_.zero_mode.value_or(0);
    const int mode = operation.op == Op::trim ? *device_.trim_mode : zero_mode;
    return ring_.fallocate(transfer, device_.fd, mode, at.offset, transfer.trip);
  }
  const std::span data(operation.data + (transfer.position() - operation.offset.count()), transfer.trip);
  if (operation.op == Op::read) return ring_.read(transfer, device_.fd, data, at.offset);
  ring_.write(transfer, device_.fd, data, at.offset, operation.fua);
}

void DeviceQueue::resume(Transfer& transfer, int result) {
  stalls_.note_answer(now_);
  const Op op = transfer.operation().op;
  if (op != Op::flush && (result == -EINTR || result == -EAGAIN)) return send(transfer);
  if (result < 0) return finish(transfer, judge(transfer, -result));
  if (result == 0 && control::moves_data(op)) return finish(transfer, judge(transfer, ENODATA));
  if (control::moves_data(op) && std::cmp_less(result, transfer.trip)) note_short(transfer);

  transfer.done += control::moves_data(op) ? static_cast<std::uint64_t>(result) : transfer.trip;
  if (transfer.done < transfer.piece.length.count()) return send(transfer);
  finish(transfer, 0);
}

void DeviceQueue::note_short(const Transfer& transfer) {
  ++faults_.short_transfers;
  short_log_.report(now_, "a {} of {} for disk {} fell short, and is continued",
                    verb(transfer.operation().op), device_.path.native(), *transfer.operation().name);
}

// Returns the operation's errno. EOPNOTSUPP stays only where the capabilities have changed to match.
int DeviceQueue::judge(const Transfer& transfer, int error) {
  Operation& operation = transfer.operation();
  if (error == EOPNOTSUPP && (operation.op == Op::trim || operation.op == Op::zero)) {
    (operation.op == Op::trim ? capabilities_.can_trim : capabilities_.can_zero) = false;
    return operation.op == Op::trim ? 0 : EOPNOTSUPP;
  }
  ++faults_.errors;
  operation.failed();
  // A durable write may have been a write and a flush, and there is no telling which has failed.
  if (transfer.fua_round && tenant_errno(error) == EIO) losses_.note_failed_flush();
  error_log_.report(now_, "cannot {} {} for disk {} at {} offset {}: {}", verb(operation.op),
                    device_.path.native(), *operation.name,
                    operation.extents != nullptr ? "its" : "the device's", transfer.position(),
                    std::generic_category().message(error));
  return tenant_errno(error);
}

void DeviceQueue::finish(Transfer& transfer, int error) {
  Operation& operation = transfer.operation();
  // After its failure has been counted, and before the scheduler hears.
  if (transfer.fua_round) losses_.engine_flushes.end(*transfer.fua_round);
  if (operation.error == 0) operation.error = error;
  if (error != 0 && operation.queued.is_linked()) link_.cancel(operation);
  link_.complete(transfer.piece);
  spare_.push_back(&transfer);
  if (operation.done()) operation.finished();
}

}  // namespace fairdisk::engine
