#pragma once

#include <optional>
#include <span>
#include <vector>

#include "core/base/mapping.h"
#include "core/engine/map/task.h"
#include "core/store/map/batch.h"
#include "core/store/map/block_map.h"

namespace fairdisk::engine {

class ServedMap;

// Gathers a map's transactions into batches, and makes them durable: see core/store/map/batch.h. After a
// failed flush, their data may be gone, and the blocks would show what was there before. So they are rolled
// back, and count as lost writes of their disks.
class LogWriter final : public Service {
 public:
  LogWriter(ServedMap& map, Mapping tail, std::uint64_t end);
  ~LogWriter() override { stop(); }

  void restart_at(std::uint64_t position);  // while nothing is undurable
  std::uint64_t durable_end() const { return durable_end_; }

  // Data that was written, and plans that were made, hold only while this stays the same.
  std::uint64_t incarnation() const;

  bool has_room(std::size_t items) const;
  Coroutine make_room(Task& waiter);  // ask again afterwards
  void append(const store::Transaction& transaction, Disk* author);

  bool is_dirty() const { return stale_ || sealed_ || open_->size() > 0; }
  bool is_dirty_for(const Disk& disk) const { return stale_ || has_author(disk); }
  bool has_author(const Disk& disk) const;
  bool is_stale() const { return stale_; }  // the device may hold a batch that has been rolled back
  bool has_lost_writes() const;             // what is undurable is about to be rolled back

  // For all that has been appended by now.
  Coroutine commit(Task& waiter) { return await_batches(waiter, batches_begun()); }
  Coroutine confirm(Task& waiter);
  void commit_soon(Disk* payer);
  void note_flush();  // a tenant asks for one

  bool has_small_commits() const;  // its tenants have long been committing a few blocks at a time

  // A host file system has to record each first write to a file's space, which makes the next flush half as
  // dear again. So for such tenants, the space ahead is written with zeros in
  // one go.
  bool prewrites() const;

 private:
  Coroutine run() override;
  Coroutine await_batches(Task& waiter, std::uint64_t count);
  std::uint64_t batches_begun() const;
  bool is_due() const { return wanted_ > resolved_ || now() >= deadline_; }
  bool needs_checkpoint(std::size_t items) const;
  Coroutine advance();
  void open_batch(std::uint64_t position);
  void seal();
  Coroutine write();
  void made_durable();
  void roll_back();
  void release(std::vector<Disk*>& authors);

  ServedMap& map_;
  Mapping tail_;
  std::size_t open_half_ = 0;  // of the tail
  std::optional<store::Batch> open_;
  std::optional<store::Batch> sealed_;
  bool written_ = false;  // the sealed one
  std::vector<Disk*> open_authors_;
  std::vector<Disk*> sealed_authors_;
  std::uint64_t open_data_ = 0;  // in blocks

  std::uint64_t durable_end_ = 0;
  std::uint64_t resolved_ = 0;  // batches that are durable, or rolled back
  std::uint64_t wanted_ = 0;
  control::Instant deadline_;
  bool confirmed_ = true;
  bool stale_ = false;
  std::uint64_t failed_flushes_ = 0;  // before anything that is undurable
  std::uint64_t rollbacks_ = 0;

  std::uint64_t appended_ = 0;       // since a tenant's last flush
  std::uint32_t lone_commits_ = 0;   // in a row
  std::uint32_t small_commits_ = 0;  // likewise
  std::uint64_t prewritten_end_ = 0;
  std::uint64_t first_lap_end_ = 0;
};

}  // namespace fairdisk::engine
