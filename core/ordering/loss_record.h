#pragma once

#include <atomic>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <mutex>
#include <span>
#include <vector>

#include "core/base/holder.h"
#include "core/base/mapping.h"
#include "core/base/uuid.h"
#include "core/ordering/flushes_in_flight.h"

namespace fairdisk::ordering {

// Memory that the next process finds as this one leaves it: a file in the directory, if there is one.
Mapping map_record(const std::filesystem::path& directory, const Uuid& name, std::size_t size);
void remove_record(const std::filesystem::path& directory, const Uuid& name);

// What the next engine must know of a disk's lease: see engine::Lease. It lies in the LossRecord's file, and
// starts as zeros. Later versions must still read this.
struct LeaseRecord {
  std::uint32_t epoch = 0;   // rises when the lease passes to another holder, or is broken
  std::uint32_t fenced = 0;  // writers from before this epoch may not come back
  std::uint32_t held = 0;    // by how many, when this was last written
  Holder holder;             // the latest
};

// Which disks have unflushed writes, and how often a failed flush may have cost each of them data.
//
// Clients outlive the engine, so this must too. It is a mapped file: a change costs no system call, and is
// there for the next process however this one ends. Nothing is synced, as no client outlives the machine.
// Thread-safe.
class LossRecord {
 public:
  // Later versions must still read these.
  static constexpr std::uint32_t kEntries = 32768;  // more disks than a pool can have
  struct Entry {
    Uuid disk;  // zeros if the entry is free
    std::atomic<std::uint32_t> unflushed;
    std::atomic<std::uint32_t> losses;
  };

  // The file is named after the pool, whose lock guards it. If there is no such directory, then there are
  // no clients either, and the record stays in memory. A disk that is new to it counts as unflushed.
  LossRecord(const std::filesystem::path& directory, const Uuid& pool, std::span<const Uuid> disks);

  Entry& of(const Uuid& disk);              // valid until forget()
  LeaseRecord& lease_of(const Uuid& disk);  // likewise
  void forget(const Uuid& disk);

  // The count of a disk's losses that the pool's label has been told of. For one thread.
  std::uint32_t& noted_losses(const Uuid& disk);

  // Called after each failed flush, on the thread that saw it, so it must not wait. Null ends that.
  void on_failed_flush(std::function<void()> listener);

  // These do not block.
  void note_failed_flush();  // counts a loss for each disk with unflushed writes
  void note_all_flushed();   // only while nobody writes
  std::uint64_t failed_flushes() const { return failed_flushes_; }  // in this process

  FlushesInFlight engine_flushes;  // with its FUA writes
  FlushesInFlight pool_flushes;

 private:
  struct Table;
  Table& table() const;

  Mapping memory_;
  std::atomic<std::uint64_t> failed_flushes_ = 0;

  std::mutex listening_;
  std::function<void()> listener_;

  std::mutex mutex_;
  std::map<Uuid, Entry*> taken_;
  std::vector<Entry*> free_;
};

}  // namespace fairdisk::ordering
