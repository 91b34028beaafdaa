#pragma once

#include <cstdint>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "core/store/device.h"
#include "core/store/label.h"
#include "core/store/label_slots.h"
#include "core/store/layout.h"
#include "core/store/zero_map.h"

namespace fairdisk::store {

// What one commit changes. Whatever is not mentioned stays.
struct Change {
  std::vector<DiskSpec> disks;
  std::optional<GroupSettings> groups;
  std::optional<Settings> profile;
  std::optional<Uuid> removed;  // a disk, as for remove_disk; its space is not used again in this commit
};

// The disks on a device. Thread-safe, and blocking: not for the issue thread. Every change is durable
// when it returns, and a crash leaves all of it or none. core/store/open.h makes pools from paths.
class Pool {
 public:
  // Writes an empty pool over whatever the device holds.
  static void format(Device& device);

  // Repairs a damaged or outdated label from the other, and grows with the device. Throws, having
  // written nothing, if no label is usable, the device has shrunk, or a needed part of the zero map is
  // unreadable.
  explicit Pool(std::unique_ptr<Device> device);

  const DeviceTraits& device() const { return device_->traits(); }
  std::uint64_t device_size() const { return device_->size(); }  // as of now; does not block
  Label label() const;
  std::optional<Disk> disk(const Uuid& uuid) const;  // spares a copy of all the others

  // New space reads as zeros at once, or is unscrubbed. Throws DiskSizeError and changes nothing if a
  // disk would shrink or does not fit. Writes nothing if all is as asked already.
  void apply(const Change& change);

  // Frees a disk's space. None of its requests may still be at the device.
  void remove_disk(const Uuid& disk) { apply({.removed = disk}); }

  // Takes up the space that the device has gained, if any.
  void grow();

  // For each granule of a disk, whether it still holds old data; empty if none does. Reads of such a
  // granule must be answered with zeros. Before a write to it is acknowledged, all the rest of the
  // granule must be zeroed and mark_scrubbed must have returned.
  std::vector<bool> unscrubbed(const Uuid& disk) const;

  // Records that writes have completed over the whole of these granules, counted from the disk's start.
  // Flushes them first. Does nothing if the disk has been removed.
  void mark_scrubbed(const Uuid& disk, std::span<const std::uint64_t> granules);

 private:
  void claim(const Extents& gained);
  void commit(Label next);

  mutable std::mutex mutex_;
  std::unique_ptr<Device> device_;
  LabelSlots slots_;
  Label label_;
  ZeroMap zero_map_;
};

}  // namespace fairdisk::store
