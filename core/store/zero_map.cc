#include "core/store/zero_map.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>

#include "core/base/error.h"
#include "core/base/mapping.h"
#include "core/base/text.h"

namespace fairdisk::store {
namespace {

constexpr std::uint64_t kPage = kMaxSectorSize;  // the unit in which the map is written

std::uint64_t page_of(std::uint64_t granule) { return granule / 8 / kPage; }

// The bits of an extent in a byte of the map that is not past it.
std::uint8_t mask_of(Extent extent, std::uint64_t byte) {
  const std::uint64_t from = std::max(extent.first, byte * 8) - byte * 8;
  const std::uint64_t to = std::min(extent.end(), byte * 8 + 8) - byte * 8;
  return static_cast<std::uint8_t>((1U << to) - (1U << from));
}

}  // namespace

ZeroMap::ZeroMap(const Device& device, std::span<const Extent> place, std::uint64_t pool_granules)
    : place_(place), bits_(round_up(pool_granules, 8 * kPage) / 8) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (std::uint64_t at = 0; at < bits_.size(); at += kGranule) {
    load(device, at, buffer.bytes().first(std::min(kGranule, bits_.size() - at)));
  }
}

void ZeroMap::load(const Device& device, std::uint64_t at, std::span<std::byte> buffer) {
  try {
    device.read(place_.locate(at).offset, buffer);
    std::memcpy(&bits_[at], buffer.data(), buffer.size());
  } catch (const Error& error) {
    if (buffer.size() == kPage) {
      unread_pages_.emplace(at / kPage, error.what());
      changed_pages_.insert(at / kPage);
      return;
    }
    for (std::uint64_t page = at; page < at + buffer.size(); page += kPage)
      load(device, page, buffer.first(kPage));
  }
}

bool ZeroMap::known(std::uint64_t granule) const { return !unread_pages_.contains(page_of(granule)); }

void ZeroMap::require_known(const Label& label) const {
  for (const DiskRecord& disk : label.disks) {
    if (!disk.unscrubbed) continue;
    for (const Extent& extent : disk.extents) {
      const auto unread = unread_pages_.lower_bound(page_of(extent.first));
      if (unread == unread_pages_.end() || unread->first > page_of(extent.end() - 1)) continue;
      throw Error(
          fmt::format("the zero map of disk \"{}\" is unreadable ({}); nothing was written. "
                      "Try again, or copy the disks off with the help of `fairdisk inspect`",
                      printable(disk.name), unread->second));
    }
  }
}

bool ZeroMap::test(std::uint64_t granule) const { return (bits_[granule / 8] >> granule % 8 & 1) != 0; }

bool ZeroMap::any(std::span<const Extent> extents) const {
  for (const Extent& extent : extents) {
    for (std::uint64_t byte = extent.first / 8; byte * 8 < extent.end(); ++byte) {
      if ((bits_[byte] & mask_of(extent, byte)) != 0) return true;
    }
  }
  return false;
}

void ZeroMap::assign(Extent extent, bool unscrubbed) {
  for (std::uint64_t byte = extent.first / 8; byte * 8 < extent.end(); ++byte) {
    const std::uint8_t wrong = (unscrubbed ? ~bits_[byte] : bits_[byte]) & mask_of(extent, byte);
    if (wrong == 0) continue;
    bits_[byte] ^= wrong;
    changed_pages_.insert(changed_pages_.end(), byte / kPage);
  }
}

// Pages that follow each other in one granule go in one write.
void ZeroMap::sync(Device& device) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (auto page = changed_pages_.begin(); page != changed_pages_.end();) {
    const std::uint64_t start = *page * kPage;
    std::uint64_t end = start + kPage;
    while (++page != changed_pages_.end() && *page * kPage == end && end % kGranule != 0) end += kPage;
    std::memcpy(buffer.data(), &bits_[start], end - start);
    device.write(place_.locate(start).offset, buffer.bytes().first(end - start));
  }
  device.flush();
  changed_pages_.clear();
  unread_pages_.clear();
}

}  // namespace fairdisk::store
