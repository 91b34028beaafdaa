#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <vector>

#include "core/store/device.h"
#include "core/store/label.h"
#include "core/store/label_slots.h"
#include "core/store/layout.h"
#include "core/store/loss_record.h"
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
  // unreadable. `losses` is the LossRecord's directory.
  explicit Pool(std::unique_ptr<Device> device, const std::filesystem::path& losses = {});

  const DeviceTraits& device() const { return device_->traits(); }
  std::uint64_t device_size() const { return device_->size(); }  // as of now; does not block
  LossRecord& losses() { return losses_; }                       // nor does this
  Label label() const;
  std::optional<Disk> disk(const Uuid& uuid) const;  // spares a copy of all the others

  // New space reads as zeros at once, or is unscrubbed. Throws DiskSizeError and changes nothing if a
  // disk would shrink or does not fit. Writes nothing if all is as asked already.
  void apply(const Change& change);

  // A change that the device has failed may be on it all the same, and would count at the next start. Until
  // this returns true, which takes the device's help, it has not been taken back.
  bool mend();

  // Frees a disk's space. None of its requests may still be at the device.
  void remove_disk(const Uuid& disk) { apply({.removed = disk}); }

  // Takes up the space that the device has gained, if any.
  void grow();

  // For each granule of a disk, whether it still holds old data; empty if none does. Reads of such a
  // granule must be answered with zeros. Before a write to it is acknowledged, all the rest of the
  // granule must be zeroed and mark_scrubbed must have returned.
  std::vector<bool> unscrubbed(const Uuid& disk) const;

  // Records that writes have completed over the whole of these granules, counted from the disk's start.
  // Flushes them first. Does nothing if the disk has been removed. `failed_flushes` is the LossRecord's count
  // from before those writes: if it has risen they may be lost, and so nothing is recorded and this is false.
  bool mark_scrubbed(const Uuid& disk, std::span<const std::uint64_t> granules,
                     std::uint64_t failed_flushes = 0);

 private:
  void claim(const Extents& gained);
  void commit(Label next);
  bool take_back();
  const Disk* find(const Uuid& disk) const;

  mutable std::mutex mutex_;
  std::unique_ptr<Device> device_;
  LabelSlots slots_;
  Label label_;
  mutable std::map<Uuid, const Disk*> by_uuid_;  // into the label; made when it is first needed
  ZeroMap zero_map_;
  LossRecord losses_;
  bool in_doubt_ = false;  // the device may hold a later label than `label_`
};

}  // namespace fairdisk::store
