#pragma once

#include <vector>

#include "core/channel/block_status.h"
#include "core/engine/issue/steps.h"
#include "core/engine/map/mapped_io.h"

namespace fairdisk::engine {

// Answers a job's question for block status, on any disk. Holes are those of the map, unscrubbed space, and
// what the host's file system has not allocated or written. A question is priced as one small read.
class StatusScan final : private Task {
 public:
  // Bytes of the disk that have the same flags.
  struct Piece {
    std::uint64_t length = 0;
    std::uint32_t flags = 0;
    std::optional<std::uint64_t> on_device;  // if that has the last word on holes
  };

  StatusScan(MapContext& context, Disk& disk, MappedIo::Listener& listener);
  ~StatusScan() override { stop(); }

  void start(ServedMap* map, const Command& command, std::byte* buffer);
  using Task::cancel;
  using Task::running;

 private:
  void issued() override { listener_.step_issued(); }
  void ended(int error) override { listener_.step_ended(error); }

  Coroutine run();
  Coroutine scan_map();
  int scan_next();
  void add_region(std::uint64_t region, std::optional<std::size_t> older);
  void add_base(std::uint64_t end, std::uint32_t flags);
  void add_piece(std::uint64_t end, std::uint32_t flags, std::optional<std::uint64_t> on_device = {});
  bool is_done() const { return position_ >= end_ || pieces_.size() >= channel::BlockStatus::kMostRuns; }

  MapContext& context_;
  Disk& disk_;
  MappedIo::Listener& listener_;
  ServedMap* map_ = nullptr;
  std::byte* buffer_ = nullptr;
  Uuid older_;
  std::uint64_t position_ = 0;
  std::uint64_t end_ = 0;
  std::vector<Piece> pieces_;
};

}  // namespace fairdisk::engine
