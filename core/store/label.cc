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
  require(granules_in(label.zero_map) >= zero_map_granules(label.granules), "the zero map is too small");
}

void validate_disks(const Label& label) {
  std::set<std::string_view> names;
  std::set<Uuid> uuids;
  for (const DiskRecord& disk : label.disks) {
    require(!disk.name.empty() && names.insert(disk.name).second, "a disk has no name of its own");
    require(uuids.insert(disk.uuid).second, "two disks have the same UUID");
    require(disk.size > 0 && disk.size % kDiskSizeUnit == 0, "a disk's size is not whole sectors");
    require(granules_in(disk.extents) == granules_for(disk.size), "a disk's extents do not match its size");
  }
}

LabelCopy damaged(std::string problem) { return {LabelCopy::State::kDamaged, std::move(problem)}; }

}  // namespace

const DiskRecord* Label::find(std::string_view name) const {
  const auto found = std::ranges::find(disks, name, &DiskRecord::name);
  return found == disks.end() ? nullptr : &*found;
}

const DiskRecord* Label::find(const Uuid& disk) const {
  const auto found = std::ranges::find(disks, disk, &DiskRecord::uuid);
  return found == disks.end() ? nullptr : &*found;
}

DiskRecord* Label::find(const Uuid& disk) { return const_cast<DiskRecord*>(std::as_const(*this).find(disk)); }

Extents Label::used() const {
  Extents all = zero_map;
  all.push_back(scratch);
  for (const DiskRecord& disk : disks) all.insert(all.end(), disk.extents.begin(), disk.extents.end());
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
                    "use fewer disks or shorter settings",
                    body.size(), kLargestBody));
  }
  Header header{kMagic, 0, kFormatVersion, body.size(), label.generation, label.uuid.bytes, {}};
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
  if (header.version != kFormatVersion) return damaged("no such format version");

  try {
    const auto body = encoded.subspan(sizeof header);
    Label label = decode_body({reinterpret_cast<const char*>(body.data()), body.size()});
    label.uuid.bytes = header.uuid;
    label.generation = header.generation;
    validate_extents(label);
    validate_disks(label);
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
