#include "core/store/inspection.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/store/label_slots.h"
#include "core/store/zero_map.h"

namespace fairdisk::store {
namespace {

using State = Piece::State;

// A daemon may be committing. It rarely does so twice in the time of a reading.
constexpr int kReadings = 10;

State state_of(const DiskRecord& disk, std::uint64_t granule, const ZeroMap& map) {
  if (!disk.unscrubbed) return State::kData;
  if (!map.known(granule)) return State::kUnknown;
  return map.test(granule) ? State::kZeros : State::kData;
}

void add(std::vector<Piece>& pieces, std::uint64_t device_offset, std::uint64_t length, State state) {
  if (length == 0) return;
  if (pieces.empty()) return pieces.push_back({0, device_offset, length, state});
  Piece& last = pieces.back();
  if (last.state == state && last.device_offset + last.length == device_offset) {
    last.length += length;
  } else {
    pieces.push_back({last.offset + last.length, device_offset, length, state});
  }
}

std::vector<Piece> pieces_of(const DiskRecord& disk, const ZeroMap& map, std::uint64_t device_size) {
  const ExtentMap extents(disk.extents);
  std::vector<Piece> pieces;
  for (std::uint64_t offset = 0; offset < disk.size; offset += kGranule) {
    const std::uint64_t start = extents.locate(offset).offset;
    const std::uint64_t end = start + std::min(kGranule, disk.size - offset);
    const State state = state_of(disk, start / kGranule, map);
    const std::uint64_t cut = state == State::kZeros ? end : std::clamp(device_size, start, end);
    add(pieces, start, cut - start, state);
    add(pieces, cut, end - cut, State::kLost);
  }
  return pieces;
}

std::string refusal_of(const Device& device, const LabelSlots& slots, const ZeroMap& map) {
  if (slots.empty()) {
    return fmt::format("{} holds no pool: neither label is there; is it the right device?",
                       device.traits().path.native());
  }
  try {
    map.require_known(slots.found());
    return {};
  } catch (const Error& error) {
    return error.what();
  }
}

Inspection read_once(const Device& device) {
  const LabelSlots slots(device);
  Inspection found{.device_size = device.size(), .copies = slots.copies()};
  ZeroMap map;
  if (slots.best().state == LabelCopy::State::kValid) {
    const Label& label = found.label.emplace(slots.best().label);
    map = ZeroMap(device, label.zero_map, label.granules);
    for (const DiskRecord& disk : label.disks)
      found.pieces[disk.uuid] = pieces_of(disk, map, found.device_size);
  }
  found.refusal = refusal_of(device, slots, map);
  return found;
}

}  // namespace

// The zero map belongs to a label only if that label was there both before and after it was read.
Inspection inspect(const Device& device) {
  for (int reading = 1;; ++reading) {
    Inspection found = read_once(device);
    if (found.copies == LabelSlots(device).copies()) return found;
    if (reading < kReadings) continue;
    if (found.refusal.empty()) {
      found.refusal = fmt::format("the labels on {} differ each time they are read; stop what changes them",
                                  device.traits().path.native());
    }
    return found;
  }
}

}  // namespace fairdisk::store
