// What a disk may hold, judged only by what its clients sent and were told, and in which order.
//
// A read may show any change that was sent before its answer, unless a later one has replaced that. One
// change replaces another if it was sent after the other had ended, has succeeded, and cannot have been lost.
// A snapshot may hold whatever a read could show while it was taken, and then holds that for good.
#pragma once

#include <cstddef>
#include <cstdint>
#include <map>
#include <memory>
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

  using Ticks = std::vector<Tick>;

  explicit DiskModel(char name) : name_(name) {}

  class Frozen;
  Tick now() { return ++now_; }
  std::shared_ptr<Frozen> freeze(Tick asked) const;   // a snapshot that has just been taken
  void start_from(std::shared_ptr<Frozen> snapshot);  // instead of zeros, or of all so far
  const std::shared_ptr<Frozen>& origin() const { return origin_; }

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
  std::vector<CommandId> changes_in(const Command& range) const;
  bool may_show(const std::vector<CommandId>& changes, std::uint64_t offset, std::uint64_t found,
                Tick sent) const;
  std::string describe_cell(std::uint64_t offset) const;
  std::string describe(CommandId id) const;

  char name_;
  Tick now_ = 1;  // the disk was made then
  std::vector<Entry> history_;
  CommandId first_ = 0;  // those before it were reverted
  std::shared_ptr<Frozen> origin_;
};

class DiskModel::Frozen {
 private:
  friend DiskModel;
  Frozen(DiskModel disk, Tick asked) : disk_(std::move(disk)), asked_(asked) {}
  bool may_show(std::uint64_t offset, std::uint64_t found);

  DiskModel disk_;
  Tick asked_;
  std::map<std::uint64_t, std::uint64_t> shown_;
};

}  // namespace fairdisk::engine::simulation
