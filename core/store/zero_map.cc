#include "core/store/zero_map.h"

#include <fmt/core.h>

#include <algorithm>
#include <boost/endian/conversion.hpp>
#include <cstring>

#include "core/base/error.h"
#include "core/base/mapping.h"
#include "core/base/text.h"

namespace fairdisk::store {
namespace {

constexpr std::uint64_t kPage = kMaxSectorSize;  // the unit in which the map is written

constexpr std::uint64_t kSectorsInPage = kPage / kZeroMapSector;

// The bits of an extent in a byte of the map that is not past it.
std::uint8_t mask_of(Extent extent, std::uint64_t byte) {
  const std::uint64_t from = std::max(extent.first, byte * 8) - byte * 8;
  const std::uint64_t to = std::min(extent.end(), byte * 8 + 8) - byte * 8;
  return static_cast<std::uint8_t>((1U << to) - (1U << from));
}

}  // namespace

ZeroMap::ZeroMap(const Label& label)
    : place_(label.zero_map),
      payload_(zero_map_payload(label.version)),
      bits_(round_up(label.granules, 8 * kSectorsInPage * payload_) / 8) {}

ZeroMap::ZeroMap(const Device& device, const Label& label) : ZeroMap(label) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (std::uint64_t page = 0; page < pages(); page += kGranule / kPage) {
    load(device, page, buffer.bytes().first(std::min(kGranule, (pages() - page) * kPage)));
  }
}

ZeroMap ZeroMap::moved_to(const Label& label) const {
  ZeroMap moved(label);
  std::copy_n(bits_.begin(), std::min(bits_.size(), moved.bits_.size()), moved.bits_.begin());
  for (std::uint64_t page = 0; page < moved.pages(); ++page) moved.changed_pages_.insert(page);
  return moved;
}

std::uint64_t ZeroMap::page_of(std::uint64_t granule) const {
  return granule / 8 / payload_ / kSectorsInPage;
}
std::uint64_t ZeroMap::pages() const { return bits_.size() / payload_ / kSectorsInPage; }

void ZeroMap::load(const Device& device, std::uint64_t first_page, std::span<std::byte> buffer) {
  try {
    device.read(place_.locate(first_page * kPage).offset, buffer);
    for (std::uint64_t sector = 0; sector < buffer.size() / kZeroMapSector; ++sector) {
      decode(first_page * kSectorsInPage + sector, buffer.subspan(sector * kZeroMapSector, kZeroMapSector));
    }
  } catch (const Error& error) {
    if (buffer.size() == kPage) {
      unread_pages_.emplace(first_page, error.what());
      changed_pages_.insert(first_page);
      return;
    }
    for (std::uint64_t page = 0; page < buffer.size() / kPage; ++page)
      load(device, first_page + page, buffer.first(kPage));
  }
}

void ZeroMap::decode(std::uint64_t sector, std::span<const std::byte> bytes) {
  std::memcpy(&bits_[sector * payload_], bytes.data(), payload_);
  std::array<std::byte, kZeroMapSector> expected{};
  const bool blank = std::ranges::equal(bytes, expected);
  encode(sector, expected);
  if (std::ranges::equal(bytes, expected)) return;
  std::memset(&bits_[sector * payload_], 0, payload_);
  std::string& error = unread_pages_[sector / kSectorsInPage];
  if (!blank) error = fmt::format("sector {} has the wrong checksum", sector);
  changed_pages_.insert(sector / kSectorsInPage);
}

void ZeroMap::encode(std::uint64_t sector, std::span<std::byte> bytes) const {
  std::memcpy(bytes.data(), &bits_[sector * payload_], payload_);
  if (payload_ == kZeroMapSector) return;
  boost::endian::store_little_u32(reinterpret_cast<unsigned char*>(&bytes[payload_]),
                                  static_cast<std::uint32_t>(checksum(bytes.first(payload_), sector)));
}

bool ZeroMap::known(std::uint64_t granule) const { return !unread_pages_.contains(page_of(granule)); }

const std::string* ZeroMap::first_unknown(std::span<const Extent> extents) const {
  for (const Extent& extent : extents) {
    const auto unread = unread_pages_.lower_bound(page_of(extent.first));
    if (unread != unread_pages_.end() && unread->first <= page_of(extent.end() - 1)) return &unread->second;
  }
  return nullptr;
}

void ZeroMap::require_known(const Label& label) const {
  for (const DiskRecord& disk : label.disks) {
    const MapRecord* map = disk.map ? label.find_map(*disk.map) : nullptr;
    if (!(map != nullptr ? map->unscrubbed : disk.unscrubbed)) continue;
    if (const std::string* error = first_unknown(map != nullptr ? map->base : disk.extents)) {
      throw Error(
          fmt::format("the zero map of disk \"{}\" is unreadable ({}); nothing was written. "
                      "Try again, or copy the disks off with the help of `fairdisk inspect`",
                      printable(disk.name), error->empty() ? "it has been zeroed" : *error));
    }
  }
}

std::vector<std::string> ZeroMap::damage(const Label& label) const {
  std::vector<std::string> found;
  for (const auto& [page, error] : unread_pages_) {
    if (!error.empty()) found.push_back(error);
  }
  for_each_linear(label, [&](const Extents& extents, bool unscrubbed) {
    if (found.empty() && unscrubbed && first_unknown(extents) != nullptr)
      found.emplace_back("it has been zeroed");
  });
  return found;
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
    changed_pages_.insert(changed_pages_.end(), page_of(byte * 8));
  }
}

// Pages that follow each other in one granule go in one write.
void ZeroMap::sync(Device& device) {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (auto page = changed_pages_.begin(); page != changed_pages_.end();) {
    const std::uint64_t start = *page * kPage;
    std::uint64_t end = start + kPage;
    while (++page != changed_pages_.end() && *page * kPage == end && end % kGranule != 0) end += kPage;
    for (std::uint64_t at = start; at < end; at += kZeroMapSector) {
      encode(at / kZeroMapSector, buffer.bytes().subspan(at - start, kZeroMapSector));
    }
    device.write(place_.locate(start).offset, buffer.bytes().first(end - start));
  }
  device.flush();
  changed_pages_.clear();
  unread_pages_.clear();
}

}  // namespace fairdisk::store
