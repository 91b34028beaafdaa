#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string>

#include "core/base/error.h"
#include "core/store/label.h"

// Decides where things go in a pool. Nothing here does IO.
namespace fairdisk::store {

inline constexpr std::uint64_t kMinPoolSize = 16 * kMiB;  // leaves 3 MiB for disks

// A disk as it should be: made if there is none of that name, and grown if it is smaller.
struct DiskSpec {
  std::string name;
  std::uint64_t size = 0;
  std::optional<Attributes> settings;  // replaces the stored ones, if given
  std::optional<bool> thin;            // which a disk is for life
  std::optional<Uuid> from;            // the snapshot of which a new disk is a clone
};

// A disk cannot have the size that was asked for. It is named so that the caller can point at the config.
class DiskSizeError : public UsageError {
 public:
  DiskSizeError(std::string disk, const std::string& message, bool lacks_room = false)
      : UsageError(message, lacks_room ? Reason::no_room : Reason::other), disk_(std::move(disk)) {}
  const std::string& disk() const { return disk_; }
  bool lacks_room() const { return reason() == Reason::no_room; }

 private:
  std::string disk_;
};

// The label of an empty pool. Throws UsageError if the device is too small for one.
Label new_label(std::uint64_t device_size);

// Extends the pool over a larger device. Returns the extents that the zero map has gained.
Extents grow_label(Label& label, std::uint64_t device_size);

// Takes a label of version 1 to version 2. Its zero map gets a new place, which is out of the scratch area,
// so even a full pool has the room.
void migrate_label(Label& label);

// Makes and grows disks, and returns the extents that they or their maps' bases have gained, in the device's
// order. Throws DiskSizeError if one would shrink or does not fit; `label` is then half changed.
Extents place_disks(Label& label, std::span<const DiskSpec> specs);

// Throws what Pool::apply would for these disks, unless it takes a map's usage to know.
void check_fit(Label label, std::span<const DiskSpec> specs);

}  // namespace fairdisk::store
