#include "core/store/loss_record.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <optional>
#include <span>
#include <utility>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/base/log.h"
#include "core/store/device.h"
#include "core/store/label.h"

namespace fairdisk::store {
namespace {

// More than a label can hold, as each disk takes over 64 bytes of it.
constexpr std::uint32_t kEntries = kLabelSlot / 64;

// The space is reserved, since a store to a hole in a full file system would be fatal.
Mapping map_file(const std::filesystem::path& path, std::size_t size) {
  const Fd file(::open(path.c_str(), O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, S_IRUSR | S_IWUSR));
  if (!file) throw SystemError("cannot open " + path.native());
  if (const int code = ::posix_fallocate(file.get(), 0, static_cast<off_t>(size))) {
    throw SystemError("cannot reserve space in " + path.native(), code);
  }
  return Mapping::shared(file.get(), size);
}

Mapping map_record(const std::filesystem::path& directory, const Uuid& pool, std::size_t size) {
  try {
    if (::access(directory.c_str(), F_OK) == 0) return map_file(directory / pool.text(), size);
  } catch (const Error& error) {
    log::warn("{}; a restart will forget failed flushes", error.what());
  }
  return Mapping::anonymous(size);
}

class WatchedDevice final : public Device {
 public:
  WatchedDevice(std::unique_ptr<Device> device, LossRecord& record)
      : device_(std::move(device)), record_(record) {}

  const DeviceTraits& traits() const override { return device_->traits(); }
  std::uint64_t size() const override { return device_->size(); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override { device_->read(offset, into); }
  void probe_zeroing(std::uint64_t offset) override { device_->probe_zeroing(offset); }
  void reserve(std::uint64_t offset, std::uint64_t length) override { device_->reserve(offset, length); }
  void unreserve(std::uint64_t offset, std::uint64_t length) noexcept override {
    device_->unreserve(offset, length);
  }
  void extend(std::uint64_t size) override { device_->extend(size); }

  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    const std::uint64_t before = take_failures_before();
    device_->write(offset, from);
    failures_before_ = before;
  }

  std::uint64_t claim(std::uint64_t offset, std::uint64_t length, Deadline deadline) override {
    const std::uint64_t before = take_failures_before();
    const std::uint64_t zeroed = device_->claim(offset, length, deadline);
    failures_before_ = before;
    return zeroed;
  }

  void flush() override {
    const std::optional<std::uint64_t> before = std::exchange(failures_before_, std::nullopt);
    record_.pool_flushes.begin();
    try {
      device_->flush();
    } catch (...) {
      record_.note_failed_flush();
      record_.pool_flushes.end();
      throw;
    }
    record_.pool_flushes.end();
    record_.engine_flushes.wait_to_pass(record_.engine_flushes.now());
    record_.fua_writes.wait_to_pass(record_.fua_writes.now());
    if (before && *before != record_.failed_flushes()) {
      throw SystemError("cannot flush " + traits().path.native(), EIO);
    }
  }

 private:
  // Whoever gets an error starts over, so the writes up to there no longer matter.
  std::uint64_t take_failures_before() {
    return std::exchange(failures_before_, std::nullopt).value_or(record_.failed_flushes());
  }

  std::unique_ptr<Device> device_;
  LossRecord& record_;
  std::optional<std::uint64_t> failures_before_;  // the first write that awaits a flush
};

}  // namespace

std::uint64_t FuaWrites::begin() {
  for (;;) {
    const std::uint64_t round = round_;
    ++under_way(round);
    if (round == round_) return round;
    end(round);  // it was closed meanwhile, and may have been found empty
  }
}

void FuaWrites::end(std::uint64_t round) {
  if (--under_way(round) != 0) return;
  ++emptied_;
  emptied_.notify_all();
}

// A round takes over the count of the last but one, so it opens only once that is empty.
bool FuaWrites::has_passed(std::uint64_t moment) {
  if (std::uint64_t open = round_; open == moment) {
    if (under_way(moment + 1) != 0) return false;
    round_.compare_exchange_strong(open, moment + 1);
  }
  return under_way(moment) == 0 || round_ > moment + 1;
}

void FuaWrites::wait_to_pass(std::uint64_t moment) {
  for (std::uint32_t seen = emptied_; !has_passed(moment); seen = emptied_) emptied_.wait(seen);
}

struct LossRecord::Table {
  std::span<Entry> used() { return std::span(entries).first(std::min(count.load(), kEntries)); }

  std::atomic<std::uint32_t> count;  // of the entries that have ever been taken
  std::array<Entry, kEntries> entries;
  std::array<LeaseRecord, kEntries> leases;  // these two by entry
  std::array<std::uint32_t, kEntries> noted_losses;
};

LossRecord::Table& LossRecord::table() const { return *reinterpret_cast<Table*>(memory_.data()); }

LossRecord::LossRecord(const std::filesystem::path& directory, const Label& label)
    : memory_(map_record(directory, label.uuid, sizeof(Table))) {
  std::map<Uuid, Entry*> found;
  for (Entry& entry : table().used()) {
    if (!found.emplace(entry.disk, &entry).second) free_.push_back(&entry);
  }
  for (const DiskRecord& disk : label.disks) taken_.insert(found.extract(disk.uuid));
  for (const auto& [gone, entry] : found) free_.push_back(entry);
  for (Entry* entry : free_) entry->disk = {};
  for (const DiskRecord& disk : label.disks) {
    if (!taken_.contains(disk.uuid)) of(disk.uuid).unflushed = 1;
  }
}

LossRecord::Entry& LossRecord::of(const Uuid& disk) {
  const std::lock_guard held(mutex_);
  if (const auto known = taken_.find(disk); known != taken_.end()) return *known->second;
  if (free_.empty()) free_.push_back(&table().entries.at(table().count++));
  Entry& entry = *free_.back();
  free_.pop_back();
  entry.unflushed = entry.losses = 0;
  table().leases[&entry - table().entries.data()] = {};
  table().noted_losses[&entry - table().entries.data()] = 0;
  entry.disk = disk;
  taken_.emplace(disk, &entry);
  return entry;
}

LeaseRecord& LossRecord::lease_of(const Uuid& disk) {
  return table().leases[&of(disk) - table().entries.data()];
}

std::uint32_t& LossRecord::noted_losses(const Uuid& disk) {
  return table().noted_losses[&of(disk) - table().entries.data()];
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

std::unique_ptr<Device> watch_flushes(std::unique_ptr<Device> device, LossRecord& record) {
  return std::make_unique<WatchedDevice>(std::move(device), record);
}

}  // namespace fairdisk::store
