#include "core/ordering/loss_record.h"

#include <fcntl.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <utility>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/log.h"

namespace fairdisk::ordering {
namespace {

// The space is reserved, since a store to a hole in a full file system would be fatal.
Mapping map_file(const std::filesystem::path& path, std::size_t size) {
  const Fd file(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR));
  if (!file) throw SystemError("cannot open " + path.native());
  if (const int code = ::posix_fallocate(file.get(), 0, static_cast<off_t>(size))) {
    throw SystemError("cannot reserve space in " + path.native(), code);
  }
  return Mapping::shared(file.get(), size);
}

}  // namespace

Mapping map_record(const std::filesystem::path& directory, const Uuid& name, std::size_t size) {
  try {
    if (::access(directory.c_str(), F_OK) == 0) return map_file(directory / name.text(), size);
  } catch (const Error& error) {
    log::warn("{}; if the daemon is killed, its clients may lose unflushed writes and not be told",
              error.what());
  }
  return Mapping::anonymous(size);
}

void remove_record(const std::filesystem::path& directory, const Uuid& name) {
  if (!directory.empty()) ::unlink((directory / name.text()).c_str());
}

struct LossRecord::Table {
  std::span<Entry> used() { return std::span(entries).first(std::min(count.load(), kEntries)); }

  std::size_t index_of(const Entry& entry) const { return &entry - entries.data(); }

  std::atomic<std::uint32_t> count;  // of the entries that have ever been taken
  std::array<Entry, kEntries> entries;
  std::array<LeaseRecord, kEntries> leases;  // these two by entry
  std::array<std::uint32_t, kEntries> noted_losses;
};

LossRecord::Table& LossRecord::table() const { return *reinterpret_cast<Table*>(memory_.data()); }

LossRecord::LossRecord(const std::filesystem::path& directory, const Uuid& pool, std::span<const Uuid> disks)
    : memory_(map_record(directory, pool, sizeof(Table))) {
  std::map<Uuid, Entry*> found;
  for (Entry& entry : table().used()) {
    if (!found.emplace(entry.disk, &entry).second) free_.push_back(&entry);
  }
  for (const Uuid& disk : disks) taken_.insert(found.extract(disk));
  for (const auto& [gone, entry] : found) free_.push_back(entry);
  for (Entry* entry : free_) entry->disk = {};
  for (const Uuid& disk : disks) {
    if (!taken_.contains(disk)) of(disk).unflushed = 1;
  }
}

LossRecord::Entry& LossRecord::of(const Uuid& disk) {
  const std::lock_guard held(mutex_);
  if (const auto known = taken_.find(disk); known != taken_.end()) return *known->second;
  if (free_.empty()) free_.push_back(&table().entries.at(table().count++));
  Entry& entry = *free_.back();
  free_.pop_back();
  entry.unflushed = entry.losses = 0;
  table().leases[table().index_of(entry)] = {};
  table().noted_losses[table().index_of(entry)] = 0;
  entry.disk = disk;
  taken_.emplace(disk, &entry);
  return entry;
}

LeaseRecord& LossRecord::lease_of(const Uuid& disk) { return table().leases[table().index_of(of(disk))]; }

std::uint32_t& LossRecord::noted_losses(const Uuid& disk) {
  return table().noted_losses[table().index_of(of(disk))];
}

void LossRecord::on_failed_flush(std::function<void()> listener) {
  const std::lock_guard held(listening_);
  listener_ = std::move(listener);
}

void LossRecord::forget(const Uuid& disk) {
  const std::lock_guard held(mutex_);
  const auto known = taken_.extract(disk);
  if (!known) return;
  known.mapped()->disk = {};
  free_.push_back(known.mapped());
}

void LossRecord::note_failed_flush() {
  for (Entry& entry : table().used()) {
    if (entry.unflushed != 0) ++entry.losses;
  }
  ++failed_flushes_;
  const std::lock_guard held(listening_);
  if (listener_) listener_();
}

void LossRecord::note_all_flushed() {
  for (Entry& entry : table().used()) entry.unflushed = 0;
}

}  // namespace fairdisk::ordering
