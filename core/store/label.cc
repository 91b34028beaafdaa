#include "core/store/label.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <boost/crc.hpp>
#include <boost/endian/arithmetic.hpp>
#include <cstring>
#include <set>
#include <utility>

#include "core/base/error.h"
#include "core/store/label_body.h"

namespace fairdisk::store {
namespace {

constexpr std::array<char, 8> kMagic{'F', 'A', 'I', 'R', 'D', 'I', 'S', 'K'};
constexpr std::uint64_t kLargestBody = kLabelSlot - kLabelHeaderSize;

// The first four fields keep their place and meaning in every version, so that a newer label can be
// told from a damaged one.
struct Header {
  std::array<char, 8> magic;
  boost::endian::little_uint32_t checksum;  // of all that follows it, to the body's end
  boost::endian::little_uint32_t version;
  boost::endian::little_uint64_t body_size;
  boost::endian::little_uint64_t generation;
  std::array<std::uint8_t, 16> uuid;
  std::array<std::uint8_t, 16> reserved;
};
static_assert(sizeof(Header) == kLabelHeaderSize);

Header header_of(std::span<const std::byte> bytes) {
  Header header{};
  if (bytes.size() >= sizeof header) std::memcpy(&header, bytes.data(), sizeof header);
  return header;
}

std::uint32_t checksum_of(std::span<const std::byte> encoded) {
  using Crc32c = boost::crc_optimal<32, 0x1EDC6F41, 0xFFFFFFFF, 0xFFFFFFFF, true, true>;
  const auto covered = encoded.subspan(offsetof(Header, version));
  Crc32c crc;
  crc.process_bytes(covered.data(), covered.size());
  return crc.checksum();
}

void require(bool condition, const char* otherwise) {
  if (!condition) throw Error(otherwise);
}

void validate_extents(const Label& label) {
  require(label.granules > kHeadGranules + kTailGranules && label.granules <= kMaxGranules,
          "the pool's size is out of range");
  const std::uint64_t limit = label.granules - kTailGranules;
  std::uint64_t previous_end = kHeadGranules;
  for (const Extent& extent : label.used()) {
    require(extent.first >= kHeadGranules && extent.first < limit && extent.count > 0 &&
                extent.count <= limit - extent.first,
            "an extent is out of range");
    require(extent.first >= previous_end, "extents overlap");
    previous_end = extent.end();
  }
  require(granules_in(label.zero_map) >= zero_map_granules(label.granules, label.version),
          "the zero map is too small");
}

void validate_disks(const Label& label) {
  std::set<std::string_view> names;
  std::set<Uuid> uuids;
  for (const DiskRecord& disk : label.disks) {
    require(!disk.name.empty() && names.insert(disk.name).second, "a disk has no name of its own");
    require(uuids.insert(disk.uuid).second, "two disks have the same UUID");
    require(disk.size > 0 && disk.size % kDiskSizeUnit == 0, "a disk's size is not whole sectors");
    require(granules_in(disk.extents) == (disk.map ? 0 : granules_for(disk.size)),
            "a disk's extents do not match its size");
  }
  for (const SnapshotRecord& snapshot : label.snapshots) {
    require(uuids.insert(snapshot.uuid).second, "a snapshot has no UUID of its own");
  }
}

void validate_view(const View& view, const MapRecord& map) {
  require(!view.ranges.empty() && view.head() >> kEpochBits < map.branches, "a view is out of range");
  std::optional<Version> previous;
  for (const View::Range& range : view.ranges) {
    require(std::exchange(previous, range.last) < range.first && range.first <= range.last,
            "a view is out of order");
  }
}

void validate_map(const MapRecord& map) {
  constexpr std::uint32_t kHighestTree = 8;
  require(map.branches <= std::uint64_t{1} << (kVersionBits - kEpochBits), "a map has too many branches");
  require(std::ranges::is_sorted(map.data), "a map's data is out of order");
  require(map.log.empty() == map.pages.empty() && (map.data.empty() || !map.log.empty()),
          "a map lacks its metadata");
  require(map.checkpoint.root.height <= (map.pages.empty() ? 0 : kHighestTree), "a map's tree is too high");
}

void validate_maps(const Label& label) {
  require(label.version > 1 || label.maps.empty(), "format version 1 has no maps");
  std::map<Uuid, const MapRecord*> maps;
  for (const MapRecord& map : label.maps) {
    require(maps.emplace(map.uuid, &map).second, "two maps have the same UUID");
    validate_map(map);
  }
  std::map<Uuid, const MapRecord*> by_disk;
  std::set<Uuid> in_use;
  for (const DiskRecord& disk : label.disks) {
    by_disk[disk.uuid] = nullptr;
    if (!disk.map) continue;
    require(maps.contains(*disk.map), "a disk's map is missing");
    require(granules_for(disk.size) <= kMaxGranules, "a disk's size is out of range");
    validate_view(disk.view, *(by_disk[disk.uuid] = maps[*disk.map]));
    in_use.insert(*disk.map);
  }
  require(in_use.size() == maps.size(), "a map has no disk");
  std::set<std::pair<Uuid, std::string_view>> names;
  for (const SnapshotRecord& snapshot : label.snapshots) {
    require(by_disk.contains(snapshot.disk), "a snapshot's disk is missing");
    require(!snapshot.name.empty() && names.emplace(snapshot.disk, snapshot.name).second,
            "a snapshot has no name of its own");
    require(snapshot.size > 0 && granules_for(snapshot.size) <= kMaxGranules,
            "a snapshot's size is out of range");
    if (snapshot.dropped) continue;
    require(by_disk[snapshot.disk] != nullptr, "a snapshot's disk has no map");
    validate_view(snapshot.view, *by_disk[snapshot.disk]);
  }
}

template <typename Records>
auto* find_by_uuid(Records& records, const Uuid& uuid) {
  const auto found = std::ranges::find_if(records, [&](const auto& record) { return record.uuid == uuid; });
  return found == records.end() ? nullptr : &*found;
}

LabelCopy damaged(std::string problem) { return {LabelCopy::State::kDamaged, std::move(problem)}; }

}  // namespace

const DiskRecord* Label::find(std::string_view name) const {
  const auto found = std::ranges::find(disks, name, &DiskRecord::name);
  return found == disks.end() ? nullptr : &*found;
}

const DiskRecord* Label::find(const Uuid& disk) const { return find_by_uuid(disks, disk); }
DiskRecord* Label::find(const Uuid& disk) { return find_by_uuid(disks, disk); }
const MapRecord* Label::find_map(const Uuid& map) const { return find_by_uuid(maps, map); }
MapRecord* Label::find_map(const Uuid& map) { return find_by_uuid(maps, map); }
const SnapshotRecord* Label::find_snapshot(const Uuid& snapshot) const {
  return find_by_uuid(snapshots, snapshot);
}
SnapshotRecord* Label::find_snapshot(const Uuid& snapshot) { return find_by_uuid(snapshots, snapshot); }

const SnapshotRecord* Label::find_snapshot(const Uuid& disk, std::string_view name) const {
  const auto found = std::ranges::find_if(snapshots, [&](const SnapshotRecord& snapshot) {
    return snapshot.disk == disk && snapshot.name == name;
  });
  return found == snapshots.end() ? nullptr : &*found;
}

std::string Label::name_of(const SnapshotRecord& snapshot) const {
  return find(snapshot.disk)->name + '@' + snapshot.name;
}

const std::string& Label::name_of(const MapRecord& map) const {
  return std::ranges::find(disks, map.uuid, &DiskRecord::map)->name;
}

Extents MapRecord::all_extents() const {
  Extents all;
  for (const Extents* part : {&base, &data, &pages, &log}) all.insert(all.end(), part->begin(), part->end());
  return all;
}

void add_freed(Label& label, const Extents& extents) {
  label.freed.insert(label.freed.end(), extents.begin(), extents.end());
  label.freed = in_order(std::move(label.freed));
}

Extents Label::used() const {
  Extents all = zero_map;
  all.push_back(scratch);
  for (const DiskRecord& disk : disks) all.insert(all.end(), disk.extents.begin(), disk.extents.end());
  for (const MapRecord& map : maps) std::ranges::copy(map.all_extents(), std::back_inserter(all));
  std::ranges::sort(all);
  return all;
}

std::uint64_t Label::capacity() const {
  return (granules - kHeadGranules - kTailGranules - granules_in(zero_map) - scratch.count) * kGranule;
}

std::uint64_t Label::free_bytes() const {
  return (granules - kHeadGranules - kTailGranules - granules_in(used())) * kGranule;
}

std::vector<std::byte> encode_label(const Label& label) {
  const std::string body = encode_body(label);
  if (body.size() > kLargestBody) {
    throw UsageError(
        fmt::format("the pool's table of disks and settings would take {} bytes, and has room for {}; "
                    "use fewer disks and snapshots, or shorter settings",
                    body.size(), kLargestBody));
  }
  Header header{kMagic, 0, label.version, body.size(), label.generation, label.uuid.bytes, {}};
  std::vector<std::byte> encoded(sizeof header + body.size());
  std::memcpy(encoded.data(), &header, sizeof header);
  std::memcpy(encoded.data() + sizeof header, body.data(), body.size());
  header.checksum = checksum_of(encoded);
  std::memcpy(encoded.data(), &header, sizeof header);

  // A label that cannot be read back would lose every disk, so none may reach a device.
  if (const LabelCopy copy = decode_label(encoded); copy.state != LabelCopy::State::kValid) {
    throw UsageError(fmt::format("cannot store this change in the pool: {}", copy.problem));
  }
  return encoded;
}

LabelCopy decode_label(std::span<const std::byte> bytes) {
  const Header header = header_of(bytes);
  if (header.magic != kMagic) return {};
  if (header.body_size > std::min(kLargestBody, bytes.size() - sizeof header)) return damaged("wrong length");
  const auto encoded = bytes.first(sizeof header + header.body_size);
  if (header.checksum != checksum_of(encoded)) return damaged("wrong checksum");
  if (header.version > kFormatVersion) {
    return {LabelCopy::State::kNewer,
            fmt::format("format version {}", header.version.value()),
            {},
            header.version};
  }
  if (header.version == 0) return damaged("no such format version");

  try {
    const auto body = encoded.subspan(sizeof header);
    Label label = decode_body({reinterpret_cast<const char*>(body.data()), body.size()}, header.version);
    label.uuid.bytes = header.uuid;
    label.generation = header.generation;
    validate_extents(label);
    validate_disks(label);
    validate_maps(label);
    return {LabelCopy::State::kValid, {}, std::move(label), header.version};
  } catch (const Error& error) {
    return damaged(error.what());
  }
}

std::uint64_t encoded_size(std::span<const std::byte> header) {
  const Header fields = header_of(header);
  const bool plausible = fields.magic == kMagic && fields.body_size <= kLargestBody;
  return kLabelHeaderSize + (plausible ? fields.body_size.value() : 0);
}

}  // namespace fairdisk::store
