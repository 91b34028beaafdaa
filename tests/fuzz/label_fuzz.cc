// A pool's label and zero map. The first byte of an input says what the rest is.
#include <boost/crc.hpp>
#include <cassert>
#include <cstdlib>
#include <set>

#include "core/store/change.h"
#include "core/store/label_body.h"
#include "core/store/layout.h"
#include "core/store/zero_map.h"
#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

using namespace store;
using State = LabelCopy::State;

enum Form : std::uint8_t {
  kSlot,      // a slot as it is
  kResealed,  // the same, with its checksum put right
  kBody,      // JSON, to go under a good header
  kNumbers,   // the numbers of a label, so that its rules are reached without its syntax
  kForms
};

// Offsets in the header, from docs/pool-format.md.
constexpr std::size_t kChecksumAt = 8;
constexpr std::size_t kVersionAt = 12;
constexpr std::size_t kLengthAt = 16;

constexpr std::uint64_t kLargestMappedPool = 1 << 24;  // granules: a map of two, which is quick to read

std::string resealed(std::string slot) {
  if (slot.size() < kLabelHeaderSize) return slot;
  const std::string_view covered =
      std::string_view(slot).substr(0, encoded_size(bytes_of(slot))).substr(kVersionAt);
  boost::crc_optimal<32, 0x1EDC6F41, 0xFFFFFFFF, 0xFFFFFFFF, true, true> crc;
  crc.process_bytes(covered.data(), covered.size());
  return slot.replace(kChecksumAt, sizeof(std::uint32_t), packed(std::uint32_t{crc.checksum()}));
}

std::string under_header(std::string_view body) {
  std::string slot = text_of(encode_label(new_label(kGiB))).substr(0, kLengthAt) + packed(body.size());
  slot.resize(kLabelHeaderSize);
  return resealed(slot.append(body));
}

// The manual's rules, written without the code under test and in arithmetic that cannot overflow.
bool is_sound(const Label& label) {
  using Wide = __uint128_t;
  Extents all;
  const auto add = [&](const Extents& extents) {
    Wide total = 0;
    for (const Extent& extent : extents) total += all.emplace_back(extent).count;
    return total;
  };
  const auto end = [](const Extent& extent) { return Wide{extent.first} + extent.count; };

  add({label.scratch});
  if (label.granules > kMaxGranules || add(label.zero_map) * kGranule * 8 < label.granules) return false;
  for (const MapRecord& map : label.maps) add(map.all_extents());
  std::set<std::string> names;
  std::set<Uuid> uuids;
  for (const DiskRecord& disk : label.disks) {
    if (disk.name.empty() || !names.insert(disk.name).second || !uuids.insert(disk.uuid).second) return false;
    const Wide room = add(disk.extents) * kGranule;
    if (disk.map && room == 0 && label.find_map(*disk.map) != nullptr) continue;
    if (disk.size == 0 || disk.size % 512 != 0 || room < disk.size || room - disk.size >= kGranule)
      return false;
  }
  return std::ranges::all_of(all, [&](const Extent& one) {
    const auto overlaps = [&](const Extent& other) {
      return one.first < end(other) && other.first < end(one);
    };
    return one.count > 0 && one.first >= kHeadGranules && end(one) + kTailGranules <= label.granules &&
           std::ranges::count_if(all, overlaps) == 1;
  });
}

// Holds only a zero map, each granule of which starts with the low byte of its own number.
class MapDevice final : public Device {
 public:
  explicit MapDevice(const Extents& map) : map_(map) {}

  const DeviceTraits& traits() const override { std::abort(); }
  std::uint64_t size() const override { std::abort(); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    assert(in_map(offset, into.size()));
    into[0] = static_cast<std::byte>(offset / kGranule);
  }
  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    assert(in_map(offset, from.size()));
  }
  void flush() override {}
  void probe_zeroing(std::uint64_t /*offset*/) override { std::abort(); }
  std::uint64_t claim(std::uint64_t /*offset*/, std::uint64_t /*length*/, Deadline /*deadline*/) override {
    std::abort();
  }

 private:
  bool in_map(std::uint64_t offset, std::uint64_t length) const {
    return std::ranges::any_of(map_, [&](const Extent& extent) {
      return offset >= extent.offset() && offset + length <= extent.offset() + extent.bytes();
    });
  }

  const Extents& map_;
};

// Every granule in use has a bit, and the map is read and written only where the label puts it.
void check_zero_map(const Label& label) {
  if (label.granules > kLargestMappedPool) return;
  MapDevice device(label.zero_map);
  ZeroMap map(device, label);
  for (unsigned bit = 0; bit < 8 && label.version == 1; ++bit)
    assert(map.test(bit) == ((label.zero_map[0].first >> bit & 1) != 0));
  for (const Extent& extent : label.used()) {
    const Extent last{extent.end() - 1, 1};
    const bool flipped = !map.test(last.first);
    map.assign(last, flipped);
    assert(map.any({&last, 1}) == flipped);
  }
  map.sync(device);
}

// An accepted label can be stored again, and stays sound as its pool grows and is filled.
void check_accepted(Label label) {
  assert(is_sound(label));
  assert(decode_label(encode_label(label)).label == label);
  assert(label.free_bytes() <= label.capacity() && label.capacity() < label.granules * kGranule);
  check_zero_map(label);

  grow_label(label, label.granules * kGranule * 2);
  if (label.free_bytes() == 0 || label.find("filler") != nullptr) return;
  const DiskSpec filler{"filler", label.free_bytes()};
  place_disks(label, {&filler, 1});
  assert(is_sound(label) && label.free_bytes() == 0);
}

State check_slot(std::string_view slot) {
  const LabelCopy copy = decode_label(bytes_of(slot));
  const std::uint64_t needed = encoded_size(bytes_of(slot));
  assert(needed <= kLabelSlot && decode_label(bytes_of(slot.substr(0, needed))).state == copy.state);
  assert(copy.problem.empty() == (copy.state == State::kValid || copy.state == State::kAbsent));
  if (copy.state == State::kValid) check_accepted(copy.label);
  return copy.state;
}

// Mostly small, so that extents meet, but reaching every power of two.
std::uint64_t take_number(Input& input) {
  const auto [low, shift] = input.take<std::array<std::uint8_t, 2>>();
  return (std::uint64_t{low} << shift % 64) - shift / 128;
}

Extent take_extent(Input& input) { return {take_number(input), take_number(input)}; }

Extents take_extents(Input& input) {
  Extents extents(input.take<std::uint8_t>() % 4);
  for (Extent& extent : extents) extent = take_extent(input);
  return extents;
}

// Here the verdict is known in both directions: a sound label must not be refused either.
void check_numbers(Input input) {
  constexpr std::size_t kMostDisks = 8;
  Label label{.granules = take_number(input), .zero_map = take_extents(input), .scratch = take_extent(input)};
  while (!input.empty() && label.disks.size() < kMostDisks) {
    const auto [uuid, name] = input.take<std::array<std::uint8_t, 2>>();
    label.disks.push_back({{{uuid}}, std::string(name % 16, 'd'), take_number(input), take_extents(input)});
  }
  assert((check_slot(under_header(encode_body(label))) == State::kValid) == is_sound(label));
}

}  // namespace

void check(std::string_view bytes) {
  Input input(bytes);
  switch (input.take<std::uint8_t>() % kForms) {
    case kSlot: check_slot(input.rest()); break;
    case kResealed: check_slot(resealed(std::string(input.rest()))); break;
    case kBody: check_slot(under_header(input.rest())); break;
    default: check_numbers(input);
  }
}

std::vector<std::string> seeds() {
  const Label label{.granules = 64,
                    .zero_map = {{6, 1}},
                    .scratch = {7, 4},
                    .disks = {{{{1}}, "db", 3 * kMiB + 512, {{20, 3}, {11, 1}}, true, {{"weight", "200"}}},
                              {{{2}}, "web", kMiB, {{61, 1}}}},
                    .groups = {{"work", {{"note", "gr\u00f6\u00dfe\n"}}}},
                    .profile = {{"rbps", "1"}}};
  Label mapped = label;
  apply_change(mapped, {.snapshots = {{.disk = label.disks[1].uuid, .name = "monday"}}}, {});
  const std::string slot = text_of(encode_label(label));
  // 64 granules, with the map and the scratch area as above, and a disk of 3 MiB in [20, 2] and [11, 1].
  constexpr std::array<std::uint8_t, 24> kPool{64, 0, 1,  6, 0,  1, 0, 7, 0,  4, 0, 1,
                                               1,  3, 20, 2, 20, 0, 2, 0, 11, 0, 1, 0};
  return {packed(kSlot) + slot, packed(kResealed) + slot, packed(kBody) + encode_body(label),
          packed(kBody) + encode_body(mapped), packed(kNumbers, kPool)};
}

}  // namespace fairdisk::fuzz
