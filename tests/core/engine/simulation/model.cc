#include "tests/core/engine/simulation/model.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "tests/core/engine/simulation/timeline.h"

namespace fairdisk::engine::simulation {

using control::Op;

DiskModel::Tick DiskModel::connected() {
  ++now_;
  for (Entry& entry : history_) {
    if (entry.abandoned) entry.ended = std::min(entry.ended, now_);
  }
  return now_;
}

DiskModel::CommandId DiskModel::sent(const Command& command) {
  history_.push_back({command, ++now_});
  return history_.size() - 1;
}

// In hexadecimal: two digits for the disk, six for the command and eight for the offset.
std::uint64_t DiskModel::word(CommandId id, std::uint64_t offset) const {
  return history_[id].command.op == Op::write ? static_cast<std::uint64_t>(name_) << 56 | id << 32 | offset
                                              : 0;
}

void DiskModel::fill(CommandId write, std::byte* data) const {
  const Command& command = history_[write].command;
  for (std::uint64_t at = 0; at < command.length; at += kCell) {
    std::array<std::uint64_t, kCell / sizeof(std::uint64_t)> cell{};
    cell.fill(word(write, command.offset + at));
    std::memcpy(data + at, cell.data(), kCell);
  }
}

// A client that was there when writes were lost must hear of that. So if its flush succeeds, none were.
void DiskModel::succeeded(CommandId id, const std::byte* data, Tick connected) {
  Entry& done = history_[id];
  done.ended = ++now_;
  done.succeeded = true;
  done.durable = done.command.fua;
  if (done.command.op == Op::read) check(done, data);
  if (done.command.op != Op::flush) return;
  for (Entry& entry : history_) {
    entry.durable |= entry.succeeded && entry.ended < done.sent && entry.doubted > connected;
  }
}

void DiskModel::may_have_lost_writes() {
  ++now_;
  for (Entry& entry : history_) entry.doubted = std::min(entry.doubted, now_);
}

std::shared_ptr<DiskModel::Frozen> DiskModel::freeze(Tick asked) const {
  return std::shared_ptr<Frozen>(new Frozen(*this, asked));
}

void DiskModel::start_from(std::shared_ptr<Frozen> snapshot) {
  origin_ = std::move(snapshot);
  first_ = history_.size();
}

bool DiskModel::Frozen::may_show(std::uint64_t offset, std::uint64_t found) {
  if (const auto shown = shown_.find(offset); shown != shown_.end()) return shown->second == found;
  if (!disk_.may_show(disk_.changes_in({.offset = offset, .length = kCell}), offset, found, asked_))
    return false;
  shown_.emplace(offset, found);
  return true;
}

std::vector<DiskModel::CommandId> DiskModel::changes_in(const Command& range) const {
  std::vector<CommandId> changes;
  for (CommandId id = first_; id < history_.size(); ++id) {
    const Command& other = history_[id].command;
    if (other.modifies() && other.offset < range.end() && range.offset < other.end()) changes.push_back(id);
  }
  return changes;
}

void DiskModel::check(const Entry& read, const std::byte* data) const {
  const std::vector<CommandId> changes = changes_in(read.command);
  for (std::uint64_t at = 0; at < read.command.length; at += kCell) {
    const std::uint64_t offset = read.command.offset + at;
    std::uint64_t found = 0;
    std::memcpy(&found, data + at, sizeof found);
    const bool whole = std::memcmp(data + at, data + at + sizeof found, kCell - sizeof found) == 0;
    if (whole && may_show(changes, offset, found, read.sent)) continue;
    throw Violation(fmt::format("disk {} at {:#x}: a read from tick {} to {} found {:016x}{}{}", name_,
                                offset, read.sent, read.ended, found, whole ? "" : " and more",
                                describe_cell(offset)));
  }
}

// A trim may zero a cell or leave it, so it replaces nothing.
bool DiskModel::may_show(const std::vector<CommandId>& changes, std::uint64_t offset, std::uint64_t found,
                         Tick sent) const {
  Tick replaced_until = 0;
  Tick found_until = 0;
  for (const CommandId id : changes) {
    const Entry& change = history_[id];
    if (offset < change.command.offset || offset >= change.command.end()) continue;
    if (word(id, offset) == found) found_until = std::max(found_until, change.ended);
    const bool stands = change.succeeded && (change.durable || change.doubted == kNever);
    if (stands && change.ended < sent && change.command.op != Op::trim) replaced_until = change.sent;
  }
  if (found_until > replaced_until) return true;
  return replaced_until == 0 && (origin_ ? origin_->may_show(offset, found) : found == 0);
}

std::string DiskModel::describe_cell(std::uint64_t offset) const {
  std::string lines;
  for (const CommandId id : changes_in({.offset = offset, .length = kCell})) lines += describe(id);
  if (!origin_) return lines;
  const auto shown = origin_->shown_.find(offset);
  return fmt::format(
      "{}\nover disk {} at tick {}{}{}", lines, origin_->disk_.name_, origin_->asked_,
      shown == origin_->shown_.end() ? "" : fmt::format(", which has shown {:016x}", shown->second),
      origin_->disk_.describe_cell(offset));
}

std::string DiskModel::describe(CommandId id) const {
  constexpr std::array kNames{"read", "write", "flush", "trim", "zero"};
  const Entry& entry = history_[id];
  const auto tick = [](Tick when) { return when == kNever ? "never" : std::to_string(when); };
  return fmt::format("\n  {:06x}: {} of {:#x}+{:#x}, sent {}, ended {}, doubted {}{}{}{}", id,
                     kNames.at(static_cast<std::size_t>(entry.command.op)), entry.command.offset,
                     entry.command.length, entry.sent, tick(entry.ended), tick(entry.doubted),
                     entry.succeeded ? ", succeeded" : "", entry.durable ? ", durable" : "",
                     entry.abandoned ? ", abandoned" : "");
}

}  // namespace fairdisk::engine::simulation
