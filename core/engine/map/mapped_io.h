#pragma once

#include <optional>

#include "core/engine/map/served_map.h"

namespace fairdisk::engine {

// Takes a job's steps on a disk that has a map. A step is whole blocks within one region. It is mapped first,
// and its fragments are then priced and sent together.
class MappedIo final : private Task {
 public:
  class Listener {
   public:
    virtual ~Listener() = default;
    virtual void step_issued() = 0;
    virtual void step_ended(int error) = 0;
    virtual std::optional<control::Request::Command> take_command() = 0;  // for caps, once
  };

  struct Request {
    control::Op op = control::Op::read;  // a flush commits the log, and no more
    std::uint64_t offset = 0;
    std::uint64_t length = 0;
    std::byte* data = nullptr;
    bool fua = false;  // for what is written in place
    bool no_hole = false;
    bool patches = false;  // a part of a block, which is likely to be followed by the next part
  };

  MappedIo(TaskRunner& runner, Disk& disk, Listener& listener);
  ~MappedIo() override { stop(); }

  void start(ServedMap& map, const Request& request, control::Instant since, control::Duration max_wait);
  using Task::cancel;
  using Task::running;

 private:
  // What a change does to each of its blocks, and what it has to wait for first.
  struct Plan {
    enum class Obstacle : std::uint8_t { none, unconfirmed, unscrubbed, space };

    store::BlockSet in_place;
    store::BlockSet redirected;
    store::BlockSet unmapped;
    Obstacle obstacle = Obstacle::none;
  };

  void issued() override { listener_.step_issued(); }
  void ended(int error) override { listener_.step_ended(error); }

  Coroutine acquire(const RangeLocks::Lock& lock);
  Coroutine send();
  std::span<std::byte> data_of(store::BlockRun run) const;
  store::BlockSet blocks_from(store::BlockMapping::Source source) const;
  store::BlockSet own_blocks() const;

  Coroutine read();
  bool sees_undurable_data() const;
  store::BlockSet base_to_read() const;
  Coroutine read_fragments();

  Coroutine change();
  Coroutine try_change(Plan& plan);
  void plan_change(Plan& plan, Reservation& reservation);
  Coroutine copy_ahead();
  void find_shared_run();
  Coroutine prewrite(std::uint64_t granule);
  Coroutine carry_out(const Plan& plan, Reservation& reservation);

  Disk& disk_;
  Listener& listener_;
  ServedMap* map_ = nullptr;
  Request request_;
  std::uint64_t region_ = 0;
  store::BlockRun run_;
  AppendStreams::Stream stream_;  // that a write belongs to
  store::BlockMappings found_;
  store::BlockMappings remapped_;
};

}  // namespace fairdisk::engine
