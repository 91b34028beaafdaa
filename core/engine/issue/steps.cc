#include "core/engine/issue/steps.h"

#include <algorithm>
#include <cerrno>

namespace fairdisk::engine {

using control::Op;
using Kind = Step::Kind;

int refusal(const Command& command, std::uint64_t disk_size) {
  if (command.offset <= disk_size && command.length <= disk_size - command.offset) return 0;
  return command.op == Op::write || command.op == Op::zero ? ENOSPC : EINVAL;
}

bool patches_sectors(const Command& command, std::uint64_t sector_size) {
  return (command.op == Op::write || command.op == Op::zero) &&
         (command.offset % sector_size != 0 || command.length % sector_size != 0);
}

Progress::Progress(const Command& command, const Capabilities& device)
    : op_(command.op), position_(command.offset), end_(command.end()) {
  if (op_ == Op::trim) {
    position_ = round_up(position_, device.sector_size);
    end_ = device.can_trim ? round_down(end_, device.sector_size) : position_;
  }
  // Only writes can carry FUA to the device themselves.
  flush_due_ = op_ == Op::flush || (command.fua && (op_ == Op::trim || op_ == Op::zero));
}

Step Progress::next(const Capabilities& device, const ScrubMap& scrub) const {
  if (position_ >= end_) return {flush_due_ ? Kind::flush : Kind::done};

  const ScrubMap::Run run = scrub.run(position_, end_);
  if (!run.clean) {
    if (op_ == Op::write) return {Kind::scrub, round_down(position_, store::kGranule), store::kGranule};
    return {Kind::blank, position_, run.end - position_};
  }
  if (op_ != Op::read) return next_change(device, run.end);
  const std::uint64_t first = round_down(position_, device.sector_size);
  return {Kind::read, first, round_up(run.end, device.sector_size) - first};
}

Step Progress::next_change(const Capabilities& device, std::uint64_t limit) const {
  const std::uint64_t sector = device.sector_size;
  if (position_ % sector != 0 || limit - position_ < sector) {
    return {fetched_ ? Kind::patch : Kind::fetch, round_down(position_, sector), sector};
  }
  const std::uint64_t length = round_down(limit, sector) - position_;
  if (op_ == Op::write) return {Kind::write, position_, length};
  if (op_ == Op::trim) return {Kind::trim, position_, length};
  if (device.can_zero) return {Kind::zero, position_, length};
  return {Kind::write_zeros, position_, std::min(length, kZeroBufferSize)};
}

void Progress::advance(const Step& taken) {
  fetched_ = taken.kind == Kind::fetch;
  if (taken.kind == Kind::flush) {
    flush_due_ = false;
  } else if (taken.kind != Kind::fetch && taken.kind != Kind::scrub && taken.kind != Kind::commit) {
    position_ = taken.end();
  }
}

}  // namespace fairdisk::engine
