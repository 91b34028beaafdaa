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
};

// A disk cannot have the size that was asked for. It is named so that the caller can point at the config.
class DiskSizeError : public UsageError {
 public:
  DiskSizeError(std::string disk, const std::string& message) : UsageError(message), disk_(std::move(disk)) {}
  const std::string& disk() const { return disk_; }

 private:
  std::string disk_;
};

// The label of an empty pool. Throws UsageError if the device is too small for one.
Label new_label(std::uint64_t device_size);

// Extends the pool over a larger device. Returns the extents that the zero map has gained.
Extents grow_label(Label& label, std::uint64_t device_size);

// Makes and grows disks, and returns the extents that they have gained, in the device's order.
// Throws DiskSizeError if one would shrink or does not fit; `label` is then half changed.
Extents place_disks(Label& label, std::span<const DiskSpec> specs);

// Throws what Pool::apply would for these disks.
void check_fit(Label label, std::span<const DiskSpec> specs);

}  // namespace fairdisk::store
