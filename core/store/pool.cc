// pool_maps.cc has what the engine asks for its maps.
//
// A commit comes last. Whatever it will point to, zeros or bits in the zero map, is flushed before it,
// and lies in space that the old label calls free. So a crash at any point leaves one label or the
// other, with nothing of an earlier owner's to be seen.
#include "core/store/pool.h"

#include <fmt/core.h>

#include <algorithm>
#include <exception>
#include <utility>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/store/device_file.h"

namespace fairdisk::store {
namespace {

// How long a change may wait for a block device to zero new space. The scrubber does the rest.
constexpr std::chrono::milliseconds kZeroingTime{500};

// In granules: what is erased at a time, and between two records of that, each of which costs three flushes.
constexpr std::uint64_t kErasingStep = 64;
constexpr std::uint64_t kErasedPerCommit = 16 * kKiB;

Device::Deadline zeroing_deadline() { return std::chrono::steady_clock::now() + kZeroingTime; }

void wipe(Device& device, std::uint64_t offset, std::uint64_t length) {
  const std::uint64_t zeroed = device.claim(offset, length, zeroing_deadline());
  device.write_zeros(offset + zeroed, length - zeroed);
}

void wipe(Device& device, const Extents& extents) {
  for (const Extent& extent : extents) wipe(device, extent.offset(), extent.bytes());
}

// Signatures are placed from the device's very end, which need not be a granule's.
void wipe_tail(Device& device) {
  const std::uint64_t end = round_down(device.size(), device.traits().sector_size);
  const std::uint64_t start = round_down(end, kGranule) - kTailGranules * kGranule;
  wipe(device, start, end - start);
}

// Returns the part that would take too long. The holes of a file are passed over, lest they fill the host.
Extents erase_quickly(Device& device, std::uint64_t first, std::uint64_t end) {
  const Device::Deadline deadline = zeroing_deadline();
  while (first < end) {
    const Extent data = next_data(device.traits().fd, {first, end - first});
    if (data.count == 0) break;
    first = data.first + device.claim(data.offset(), data.bytes(), deadline) / kGranule;
    if (first < data.end()) return {{first, end - first}};
  }
  return {};
}

ZeroMap read_zero_map(const Device& device, const Label& label) {
  ZeroMap map(device, label);
  map.require_known(label);
  return map;
}

std::vector<bool> bits_of(const ZeroMap& map, const Extents& extents) {
  std::vector<bool> result;
  for (const Extent& extent : extents) {
    for (std::uint64_t granule = extent.first; granule < extent.end(); ++granule) {
      result.push_back(map.test(granule));
    }
  }
  return result;
}

std::vector<Uuid> disks_of(const Label& label) {
  static_assert(kLabelSlot / 64 <= ordering::LossRecord::kEntries);  // a disk takes over 64 bytes of a label
  std::vector<Uuid> disks;
  for (const DiskRecord& disk : label.disks) disks.push_back(disk.uuid);
  for (const SnapshotRecord& snapshot : label.snapshots) disks.push_back(snapshot.uuid);
  return disks;
}

}  // namespace

// Only zeros come before the label, and an empty pool's label fits in one sector. So wherever this is
// cut short, a blank device is still blank, or a pool.
void Pool::format(Device& device, bool erase) {
  Label label = new_label(device.size());

  // An old label must be gone before its zero map is.
  wipe(device, 0, kHeadGranules * kGranule);
  device.flush();
  wipe(device, label.zero_map);
  wipe_tail(device);
  if (erase) {
    wipe(device, {label.scratch});
    label.freed = erase_quickly(device, label.scratch.end(), label.granules - kTailGranules);
  } else {
    device.claim(label.scratch.offset(), label.scratch.bytes(), zeroing_deadline());
  }
  device.flush();
  LabelSlots(device).commit(device, label);
}

Pool::Pool(std::unique_ptr<Device> device, const std::filesystem::path& losses)
    : device_(std::move(device)),
      slots_(*device_),
      label_(slots_.found()),
      zero_map_(read_zero_map(*device_, label_)),
      run_directory_(losses),
      losses_(losses, label_.uuid, disks_of(label_)) {
  device_ = order_flushes(std::move(device_), losses_);
  // A killed engine may have left what was just read in the device's cache, and its clients' writes.
  device_->flush();
  losses_.note_all_flushed();
  // A sparse copy of a pool has lost its reservation.
  for (const Extent& extent : in_order(label_.used())) device_->reserve(extent.offset(), extent.bytes());
  publish_zero_map();
  publish();
  slots_.repair(*device_);
  device_->probe_zeroing(label_.scratch.offset());
  grow();
  commit(label_);
}

std::shared_ptr<const Label> Pool::shared_label() const {
  const std::lock_guard held(publishing_);
  return published_;
}

void Pool::apply(const Change& change, const Hold& hold) {
  if (change.size > 0) grow(change.size);
  std::unique_lock held(mutex_);
  Label next;
  Gains gains;
  for (;;) {
    next = label_;
    gains = apply_change(next, change, hold.usages);
    const bool migrating = next.version == 1 && !next.maps.empty();
    if (migrating ? !erasing_.empty() : without(without(erasing_, gains.linear), gains.mapped) != erasing_) {
      await_erasing(held);
    } else if (migrating) {
      migrate();
    } else {
      break;
    }
  }

  if (!gains.linear.empty() || !gains.mapped.empty())
    encode_label(next);  // refuse before anything is written
  take_for_maps(gains.mapped);
  if (!gains.linear.empty()) {
    erased_ = without(erased_, gains.linear);
    claim(gains.linear);
    for_each_linear(
        next, [this](const Extents& extents, bool& unscrubbed) { unscrubbed = zero_map_.any(extents); });
  }
  if (!change.snapshots.empty()) {
    device_->flush();
    if (hold.failed_flushes.value_or(losses_.failed_flushes()) != losses_.failed_flushes()) {
      throw SystemError("cannot flush " + device().path.native(), EIO);
    }
  }
  std::vector<Uuid> gone = disks_of(label_);
  commit(std::move(next));
  if (change.removed.empty() && change.removed_snapshots.empty()) return;
  const std::vector<Uuid> left = disks_of(label_);
  std::erase_if(gone, [staying = std::set(left.begin(), left.end())](const Uuid& each) {
    return staying.contains(each);
  });
  for (const Uuid& uuid : gone) losses_.forget(uuid);
}

// The new zero map lies in the old label's scratch area, and the old one in the new label's.
void Pool::migrate() {
  Label next = label_;
  migrate_label(next);
  erased_ = without(erased_, in_order(next.zero_map));
  ZeroMap moved = zero_map_.moved_to(next);
  moved.sync(*device_);
  commit(std::move(next));
  zero_map_ = std::move(moved);
  log::info("the pool now has format {}, which releases before this one cannot open", label_.version);
}

bool Pool::mend() {
  const std::lock_guard held(mutex_);
  return !in_doubt_ || take_back();
}

bool Pool::erase_some(const std::function<std::uint64_t(Extent)>& erase) {
  std::unique_lock held(mutex_);
  erasing_ended_.wait(held, [this] { return changes_waiting_ == 0; });
  const Extents left = without(label_.freed, erased_);
  if (left.empty() || granules_in(erased_) >= kErasedPerCommit) {
    record_erased();
    return !label_.freed.empty();
  }
  if (erased_.empty()) erased_since_ = losses_.failed_flushes();
  Extent step{left.front().first, std::min(left.front().count, kErasingStep)};
  erasing_ = {step};
  held.unlock();
  std::exception_ptr failure;
  try {
    step.count = erase(step);
  } catch (...) {
    failure = std::current_exception();
  }
  held.lock();
  erasing_.clear();
  erasing_ended_.notify_all();
  if (failure) std::rethrow_exception(failure);
  if (step.count > 0) erased_.push_back(step);
  erased_ = in_order(erased_);
  return true;
}

void Pool::await_erasing(std::unique_lock<std::mutex>& held) {
  ++changes_waiting_;
  erasing_ended_.wait(held, [this] { return erasing_.empty(); });
  --changes_waiting_;
  erasing_ended_.notify_all();
}

// After a failed flush the zeros may be lost, and that space is erased again.
void Pool::record_erased() {
  if (erased_.empty()) return;
  const Extents erased = std::exchange(erased_, {});
  device_->flush();
  if (losses_.failed_flushes() != erased_since_) return;
  Label next = label_;
  next.freed = without(next.freed, erased);
  commit(std::move(next));
}

void Pool::grow(std::uint64_t size) {
  std::unique_lock held(mutex_);
  device_->extend(size);
  if (zero_map_granules(device_->size() / kGranule, label_.version) > granules_in(label_.zero_map))
    await_erasing(held);
  Label next = label_;
  const Extents gained = grow_label(next, device_->size());
  if (next == label_) return;

  wipe(*device_, gained);
  wipe_tail(*device_);
  zero_map_.sync(*device_);
  zero_map_ = read_zero_map(*device_, next);
  commit(std::move(next));
  log::info("the pool has grown with {}, to {}MiB", device().path.native(),
            label_.granules * kGranule / kMiB);
}

std::vector<bool> Pool::unscrubbed(const Uuid& disk_or_map) const {
  std::unique_lock held(publishing_);
  const std::shared_ptr<const Label> label = published_;
  const std::shared_ptr<const ZeroMap> bits = published_zero_map_;
  held.unlock();
  if (const DiskRecord* disk = label->find(disk_or_map); disk != nullptr && disk->unscrubbed)
    return bits_of(*bits, disk->extents);
  const MapRecord* map = label->find_map(disk_or_map);
  return map != nullptr && map->unscrubbed ? bits_of(*bits, map->base) : std::vector<bool>();
}

// A label that is in doubt may have its zero map in another place.
bool Pool::mark_scrubbed(std::span<const std::uint64_t> granules, std::uint64_t failed_flushes) {
  const std::lock_guard held(mutex_);
  if (in_doubt_) commit(label_);
  device_->flush();
  if (losses_.failed_flushes() != failed_flushes) return false;
  Extents cleared;
  for (const std::uint64_t granule : granules) {
    if (zero_map_.test(granule)) cleared.push_back({granule, 1});
  }
  try {
    for (const Extent& place : cleared) zero_map_.assign(place, false);
    zero_map_.sync(*device_);
  } catch (...) {
    // The device may still have them set, and would then hide whatever is written there from now on.
    for (const Extent& place : cleared) zero_map_.assign(place, true);
    throw;
  }
  publish_zero_map();
  bool finished = false;
  for_each_linear(label_, [&](const Extents& extents, bool unscrubbed) {
    finished |= unscrubbed && !zero_map_.any(extents);
  });
  if (finished) commit(label_);
  return true;
}

// Makes it durable that `gained` reads as zeros.
void Pool::claim(const Extents& gained) {
  // The bits of a scrubbed disk mean nothing, and would begin to if it became unscrubbed by growing.
  for_each_linear(label_, [this](const Extents& extents, bool unscrubbed) {
    if (unscrubbed) return;
    for (const Extent& extent : extents) zero_map_.assign(extent, false);
  });
  const Device::Deadline deadline = zeroing_deadline();
  try {
    for (const Extent& extent : gained) {
      const std::uint64_t zeroed = device_->claim(extent.offset(), extent.bytes(), deadline) / kGranule;
      zero_map_.assign({extent.first, zeroed}, false);
      zero_map_.assign({extent.first + zeroed, extent.count - zeroed}, true);
    }
  } catch (const SystemError&) {
    for (const Extent& extent : gained)
      device_->unreserve(extent.offset(), extent.bytes());  // or the host stays full
    throw;
  }
  zero_map_.sync(*device_);
  publish_zero_map();
}

// Also takes the flag off disks whose last granule has been scrubbed.
void Pool::commit(Label next) {
  for_each_linear(next, [this](const Extents& extents, bool& unscrubbed) {
    unscrubbed = unscrubbed && zero_map_.any(extents);
  });
  file_.expect_size(next.granules * kGranule);
  if (next == label_ && !in_doubt_) return;
  if (const char* fault = file_.fault()) throw Error(fmt::format("{} {}", device().path.native(), fault));
  try {
    slots_.commit(*device_, next);
  } catch (const SystemError&) {
    in_doubt_ = true;
    take_back();
    throw;
  }
  for (const MapRecord& map : label_.maps) {
    if (next.find_map(map.uuid) == nullptr) ordering::remove_record(run_directory_, map.uuid);
  }
  label_ = std::move(next);
  in_doubt_ = false;
  unwritten_ = without(unwritten_, label_.freed);
  publish();
}

void Pool::publish() {
  const bool has_freed = unerased_.exchange(granules_in(label_.freed)) < granules_in(label_.freed);
  free_ = label_.free_bytes() / kGranule;
  auto copy = std::make_shared<const Label>(label_);
  const std::lock_guard held(publishing_);
  published_.swap(copy);
  if (has_freed && freed_listener_) freed_listener_();
}

// Before any label that needs these bits.
void Pool::publish_zero_map() {
  auto copy = std::make_shared<const ZeroMap>(zero_map_);
  const std::lock_guard held(publishing_);
  published_zero_map_.swap(copy);
}

void Pool::on_freed(std::function<void()> listener) {
  const std::lock_guard held(publishing_);
  freed_listener_ = std::move(listener);
}

bool Pool::take_back() {
  try {
    slots_.commit(*device_, label_);
  } catch (const SystemError&) {
    return false;  // whoever made the change has heard what is wrong
  }
  in_doubt_ = false;
  return true;
}

}  // namespace fairdisk::store
