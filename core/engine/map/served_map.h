#pragma once

#include <memory>
#include <string>
#include <vector>

#include "core/base/error.h"
#include "core/engine/map/block_buffer.h"
#include "core/engine/map/checkpointer.h"
#include "core/engine/map/log_writer.h"
#include "core/engine/map/pool_worker.h"
#include "core/engine/map/provisioner.h"
#include "core/engine/map/range_locks.h"
#include "core/engine/map/reclaimer.h"
#include "core/engine/scrub/scrubber.h"
#include "core/engine/statistics.h"

namespace fairdisk::engine {

// What all maps of an issue loop work with.
struct MapContext {
  store::Pool& pool;
  ordering::LossRecord& losses;
  DeviceQueue& device;
  ordering::ThreadFlushQueue& flushes;
  Scrubber& scrubber;
  MapLimits limits;
  Disk background;
  TaskRunner tasks;
  PoolWorker pool_worker;
  TaskWorker hole_seeker;
  store::PageCache cache{limits.cached_pages};
  std::vector<ServedMap*> dissolved;  // and not yet gone
};

// Blocks that are pinned for data, until that is recorded or given up.
class Reservation {
 public:
  explicit Reservation(ServedMap& map) : map_(map) {}
  Reservation(const Reservation&) = delete;
  ~Reservation() { clear(); }

  // Appends a place for each block, or is false. Throws PageMiss.
  bool add(const store::BlockSet& blocks, store::BlockMappings& places);
  std::vector<store::DeviceRun> add_rest_of(std::uint64_t granule);  // throws PageMiss
  void clear();
  void forget() { runs_.clear(); }

 private:
  ServedMap& map_;
  std::vector<store::DeviceRun> runs_;
};

// The data that a transaction maps.
struct WrittenData {
  std::uint64_t incarnation = 0;  // the log's, from before it was written
  Reservation* reservation = nullptr;
  store::Items checks;
};

// A block map on the issue thread of its disks, with the tasks that do its IO. Each of those has a file of
// its own; this is what they share.
class ServedMap {
 public:
  static constexpr control::Duration kRestAfterFailure = std::chrono::seconds(2);

  ServedMap(MapContext& shared, store::OpenMap opened, std::shared_ptr<LinearSpace> base_space);

  const store::MapRecord& record() const { return record_; }
  const std::string& name() const { return names_.at(blocks.members().front().uuid); }
  const std::string& name_of(const Uuid& member) const { return names_.at(member); }
  const std::string& damage() const { return damage_; }  // it serves nothing
  std::uint64_t log_blocks() const { return log_blocks_; }
  std::uint64_t page_granules() const { return page_granules_; }
  std::uint64_t page_offset(std::uint32_t page) const { return pages_.locate(page * store::kBlock).offset; }
  store::DeviceRun place_of(std::uint64_t region, const store::BlockMapping& mapping) const;
  bool is_scrubbed(std::uint64_t region) const { return base->scrub.state(region) == ScrubMap::State::clean; }

  // --- For the issue loop.

  void serve(Disk& disk);
  bool serves_any() const { return !disks_.empty(); }
  bool is_clear_of(const Disk& disk);  // it hurries to be
  void leave(Disk& disk) { std::erase(disks_, &disk); }

  // Its record stays as it is from when this is true until release(). Nothing of those disks is undurable.
  bool try_to_hold(const std::vector<Disk*>& paused);
  bool is_held() const { return held_; }
  store::MapUsage usage() const;
  void adopt(store::MapState state);
  void release();

  void close();  // it commits what it has, and does no more
  bool is_closing() const { return closing_; }
  bool is_idle() const;
  bool is_dissolved() const { return dissolved_; }
  void describe(std::map<Uuid, SpaceStatistics>& into) const;

  // --- For tasks.

  // Calls `step` until it has all the pages that it needs, and returns without waiting again.
  template <typename Step>
  Coroutine with_pages(Task& task, const Step& step) {
    for (;;) {
      store::PageRef missing;
      try {
        step();
        co_return 0;
      } catch (const store::PageMiss& miss) {
        missing = miss.page;
      } catch (const Error& error) {
        co_return report(task, error.what());
      }
      const int error = co_await load_page(task, missing);
      if (error != 0) co_return error;
    }
  }

  // Takes a transaction into the log and the map, unless it is empty. EAGAIN if its data must be written
  // again, and ENOSPC if there is no room for its holes.
  template <typename Build>
  Coroutine record(Task& task, const Build& build, WrittenData* data = nullptr, Disk* author = nullptr) {
    store::Transaction transaction;
    const auto step = [&] { transaction = build(); };
    for (;;) {
      int error = co_await with_pages(task, step);
      if (error == 0) error = try_to_apply(transaction, data, author);
      if (error != EBUSY) co_return error;
      error = co_await log.make_room(task);
      if (error != 0) co_return error;
    }
  }

  Coroutine scrub(Task& task, std::uint64_t region);  // of the base

  // A commit follows the first of these with no wait between them.
  Coroutine await_label(Task& task);
  Coroutine commit(Task& task, const store::MapChange& change);
  bool is_committing() const { return committing_; }

  // Stops using space that is about to go. If that commit fails it may count all the same, so the space is
  // used again only after a later one.
  void withhold(const store::MapChange::Release& release);

  MapContext& context;
  const std::shared_ptr<LinearSpace> base;
  store::BlockMap blocks;
  RangeLocks locks;
  WaitQueue changed;                 // for blocks to be unpinned, or the label to be free
  std::uint64_t prewritten_end = 0;  // a granule: see LogWriter::prewrites
  std::size_t jobs = 0;              // that have begun with it

 private:
  Coroutine load_page(Task& task, store::PageRef page);
  int report(const Task& task, const std::string& problem);
  int try_to_apply(store::Transaction& transaction, WrittenData* data, Disk* author);
  void set_page_granules(std::uint64_t granules);
  void find_members();
  std::array<Service*, 4> services() { return {&log, &checkpointer, &provisioner, &reclaimer}; }

  store::MapRecord record_;
  std::map<Uuid, std::string> names_;
  store::ExtentMap pages_;
  std::uint64_t page_granules_ = 0;
  std::uint64_t log_blocks_ = 0;
  std::vector<Disk*> disks_;
  const std::string damage_;
  std::string problem_;  // the last that a page has had
  FaultLog faults_;
  bool held_ = false;
  bool committing_ = false;
  bool closing_ = false;
  bool dissolved_ = false;

 public:  // last, since their coroutines use all of the above
  LogWriter log;
  Checkpointer checkpointer{*this};
  Provisioner provisioner{*this};
  Reclaimer reclaimer{*this};
};

}  // namespace fairdisk::engine
