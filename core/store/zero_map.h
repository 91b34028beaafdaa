#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "core/store/device.h"
#include "core/store/label.h"

namespace fairdisk::store {

// One bit for each granule of the device, set while it may hold an earlier owner's data. It is updated
// in place: each bit is right both before and after a write, and a checksum covers one sector, so a torn
// write does no harm.
class ZeroMap {
 public:
  ZeroMap() = default;

  // Most bits mean nothing, so a page that cannot be read is no error here. Its bits are clear and not
  // known, and the next sync writes it.
  ZeroMap(const Device& device, const Label& label);

  // The same bits, in the place and format that this label gives them. The next sync writes them all.
  ZeroMap moved_to(const Label& label) const;

  bool known(std::uint64_t granule) const;
  void require_known(const Label& label) const;  // throws if an unscrubbed disk needs a bit that is not

  std::vector<std::string> damage(const Label& label) const;

  bool test(std::uint64_t granule) const;
  bool any(std::span<const Extent> extents) const;
  void assign(Extent extent, bool unscrubbed);

  // Writes what has changed, and flushes the device.
  void sync(Device& device);

 private:
  explicit ZeroMap(const Label& label);

  std::uint64_t page_of(std::uint64_t granule) const;
  std::uint64_t pages() const;
  const std::string* first_unknown(std::span<const Extent> extents) const;
  void load(const Device& device, std::uint64_t first_page, std::span<std::byte> buffer);
  void decode(std::uint64_t sector, std::span<const std::byte> bytes);
  void encode(std::uint64_t sector, std::span<std::byte> bytes) const;

  ExtentMap place_;
  std::uint64_t payload_ = kZeroMapSector;  // of each sector
  std::vector<std::uint8_t> bits_;
  std::set<std::uint64_t> changed_pages_;
  std::map<std::uint64_t, std::string> unread_pages_;  // each with its error, or none if it was never written
};

}  // namespace fairdisk::store
