#pragma once

#include <array>
#include <atomic>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <vector>

#include "core/base/mapping.h"
#include "core/base/uuid.h"
#include "core/store/lease_record.h"

namespace fairdisk::store {

class Device;
struct Label;

// One line of flushes, which go one at a time. A lost write may be reported to one line alone, so a success
// on the other means nothing until the flush that was under way here has ended, and its failure is counted.
class FlushLine {
 public:
  void begin() { ++steps_; }
  void end() {
    ++steps_;
    steps_.notify_all();
  }

  std::uint32_t now() const { return steps_; }
  bool has_passed(std::uint32_t moment) const { return moment % 2 == 0 || steps_ != moment; }
  void wait_to_pass(std::uint32_t moment) const {
    if (!has_passed(moment)) steps_.wait(moment);
  }

 private:
  std::atomic<std::uint32_t> steps_ = 0;  // odd during a flush
};

// The FUA writes at the device, from any thread. Each may hold a flush whose failure only it is told of, so
// they are waited for like a FlushLine. They are counted in rounds, and asking about a round closes it: later
// writes join the next, and cannot keep anyone waiting.
class FuaWrites {
 public:
  std::uint64_t begin();  // returns the write's round
  void end(std::uint64_t round);

  std::uint64_t now() const { return round_; }
  bool has_passed(std::uint64_t moment);  // all that had begun by then have ended
  void wait_to_pass(std::uint64_t moment);

 private:
  std::atomic<std::uint32_t>& under_way(std::uint64_t round) { return under_way_[round % 2]; }

  std::atomic<std::uint64_t> round_ = 0;
  std::array<std::atomic<std::uint32_t>, 2> under_way_{};  // in this round and the last
  std::atomic<std::uint32_t> emptied_ = 0;                 // how often one of those has reached zero
};

// Which disks have unflushed writes, and how often a failed flush may have cost each of them data.
//
// Clients outlive the engine, so this must too. It is a mapped file: a change costs no system call, and is
// there for the next process however this one ends. Nothing is synced, as no client outlives the machine.
// Thread-safe.
class LossRecord {
 public:
  // Later versions must still read this.
  struct Entry {
    Uuid disk;  // zeros if the entry is free
    std::atomic<std::uint32_t> unflushed;
    std::atomic<std::uint32_t> losses;
  };

  // The file is named after the pool, whose lock guards it. If there is no such directory, then there are
  // no clients either, and the record stays in memory. A disk that is new to it counts as unflushed.
  LossRecord(const std::filesystem::path& directory, const Label& label);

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

  FlushLine engine_flushes;
  FlushLine pool_flushes;
  FuaWrites fua_writes;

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

// The same device, for the pool's own IO. Its failed flushes go into the record, and a flush also fails if
// another one has since the writes that it was to cover.
std::unique_ptr<Device> watch_flushes(std::unique_ptr<Device> device, LossRecord& record);

}  // namespace fairdisk::store
