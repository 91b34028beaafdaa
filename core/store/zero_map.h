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
// in place: each bit is right both before and after a write, so a torn write does no harm.
class ZeroMap {
 public:
  ZeroMap() = default;

  // Most bits mean nothing, so a page that cannot be read is no error here. Its bits are clear and not
  // known, and the next sync writes it.
  ZeroMap(const Device& device, std::span<const Extent> place, std::uint64_t pool_granules);

  bool known(std::uint64_t granule) const;
  void require_known(const Label& label) const;  // throws if an unscrubbed disk needs a bit that is not

  bool test(std::uint64_t granule) const;
  bool any(std::span<const Extent> extents) const;
  void assign(Extent extent, bool unscrubbed);

  // Writes what has changed, and flushes the device.
  void sync(Device& device);

 private:
  void load(const Device& device, std::uint64_t at, std::span<std::byte> buffer);

  ExtentMap place_;
  std::vector<std::uint8_t> bits_;
  std::set<std::uint64_t> changed_pages_;
  std::map<std::uint64_t, std::string> unread_pages_;  // each with its error
};

}  // namespace fairdisk::store
