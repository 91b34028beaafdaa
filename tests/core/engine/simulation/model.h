// What a disk may hold, judged only by what its clients sent and were told, and in which order.
//
// A read may show any change that was sent before its answer, unless a later one has replaced that. One
// change replaces another if it was sent after the other had ended, has succeeded, and cannot have been lost.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "core/engine/issue/steps.h"

namespace fairdisk::engine::simulation {

class DiskModel {
 public:
  // Commands begin and end on these. Each holds a word that names its disk, its place and its write.
  static constexpr std::uint64_t kCell = 128;

  using Tick = std::uint64_t;  // orders what happens to one disk
  using CommandId = std::size_t;

  explicit DiskModel(char name) : name_(name) {}

  Tick connected();  // a client has; this also ends the commands of those that had died before
  CommandId sent(const Command& command);
  void fill(CommandId write, std::byte* data) const;

  // `data` is that of a read, which is checked. `connected` is from the client's first connection.
  void succeeded(CommandId id, const std::byte* data, Tick connected);
  void failed(CommandId id) { history_[id].ended = ++now_; }
  void abandoned(CommandId id) { history_[id].abandoned = true; }

  void may_have_lost_writes();

 private:
  static constexpr Tick kNever = UINT64_MAX;

  struct Entry {
    Command command;
    Tick sent = 0;
    Tick ended = kNever;
    Tick doubted = kNever;  // by the first loss that it may have been part of
    bool succeeded = false;
    bool durable = false;  // a client has been told so
    bool abandoned = false;
  };

  std::uint64_t word(CommandId id, std::uint64_t offset) const;
  void check(const Entry& read, const std::byte* data) const;
  void check_cell(const Entry& read, const std::vector<CommandId>& changes, std::uint64_t offset,
                  const std::byte* cell) const;
  std::string describe(CommandId id) const;

  char name_;
  Tick now_ = 1;  // the disk was made then
  std::vector<Entry> history_;
};

}  // namespace fairdisk::engine::simulation
