#include "core/store/inspection.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/error.h"
#include "core/store/label_slots.h"
#include "core/store/map_reader.h"
#include "core/store/map_space.h"
#include "core/store/zero_map.h"

namespace fairdisk::store {
namespace {

using State = Piece::State;

// A daemon may be committing. It rarely does so twice in the time of a reading.
constexpr int kReadings = 10;

// Lists one disk or snapshot from its start.
class PieceList {
 public:
  PieceList(std::uint64_t size, const ZeroMap& zero_map, std::uint64_t device_size)
      : size_(size), zero_map_(zero_map), device_size_(device_size) {}

  std::uint64_t end() const { return pieces_.empty() ? 0 : pieces_.back().offset + pieces_.back().length; }
  std::vector<Piece> take() { return std::move(pieces_); }

  void add(std::uint64_t device_offset, std::uint64_t length, State state) {
    const std::uint64_t end = device_offset + std::min(length, size_ - this->end());
    const std::uint64_t cut =
        state == State::kZeros || device_offset == 0 ? end : std::clamp(device_size_, device_offset, end);
    join(device_offset, cut - device_offset, state);
    join(cut, end - cut, State::kLost);
  }

  // What comes next lies at the same offset of these extents.
  void add_linear(const ExtentMap& extents, bool unscrubbed, std::uint64_t length) {
    for (const std::uint64_t limit = std::min(end() + length, size_); end() < limit;) {
      const std::uint64_t start = extents.locate(end()).offset;
      add(start, std::min(kGranule - end() % kGranule, limit - end()),
          unscrubbed ? state_of(start / kGranule) : State::kData);
    }
  }

 private:
  State state_of(std::uint64_t granule) const {
    if (!zero_map_.known(granule)) return State::kUnknown;
    return zero_map_.test(granule) ? State::kZeros : State::kData;
  }

  void join(std::uint64_t device_offset, std::uint64_t length, State state) {
    if (length == 0) return;
    Piece* last = pieces_.empty() ? nullptr : &pieces_.back();
    if (last != nullptr && last->state == state &&
        device_offset == (last->device_offset == 0 ? 0 : last->device_offset + last->length)) {
      last->length += length;
    } else {
      pieces_.push_back({end(), device_offset, length, state});
    }
  }

  std::uint64_t size_;
  const ZeroMap& zero_map_;
  std::uint64_t device_size_;
  std::vector<Piece> pieces_;
};

class MapLister {
 public:
  MapLister(const Device& device, const Label& label, const MapRecord& record)
      : record_(record), base_(record.base), reader_(device, record) {
    try {
      map_.emplace(cache_, record.checkpoint.root, reader_.read_log().replayed);
      map_->set_members(members_of(label, record.uuid), granules_in(record.base));
    } catch (const Error& error) {
      damage_ = error.what();
    }
  }

  const std::string& damage() const { return damage_; }

  void list(std::size_t member, std::uint64_t size, PieceList& pieces) {
    if (!map_) return pieces.add(0, size, State::kLost);
    while (pieces.end() < size) {
      try {
        reader_.with_pages(map_->table().tree, [&] { list_next(member, pieces); });
      } catch (const Error& error) {
        damage_ = error.what();
        pieces.add(0, kGranule, State::kLost);
      }
    }
  }

 private:
  void list_next(std::size_t member, PieceList& pieces) {
    const std::uint64_t region = pieces.end() / kGranule;
    map_->resolve(member, region, kWholeRegion, mappings_);
    if (region >= granules_in(record_.base)) {
      const std::uint64_t next =
          std::min(map_->table().next_group(region).value_or(kMaxGranules), kMaxGranules);
      if (next > region) return pieces.add(0, (next - region) * kGranule, State::kZeros);
    }
    for (const BlockMapping& mapping : mappings_) {
      const std::uint64_t length = mapping.blocks.count * kBlock;
      switch (mapping.source) {
        case BlockMapping::Source::hole: pieces.add(0, length, State::kZeros); break;
        case BlockMapping::Source::base: pieces.add_linear(base_, record_.unscrubbed, length); break;
        case BlockMapping::Source::data: pieces.add(mapping.address * kBlock, length, State::kData);
      }
    }
  }

  const MapRecord& record_;
  ExtentMap base_;
  MapReader reader_;
  PageCache cache_;
  std::optional<BlockMap> map_;
  BlockMappings mappings_;
  std::string damage_;
};

void list_pieces(const Device& device, const Label& label, const ZeroMap& zero_map, Inspection& found) {
  for (const DiskRecord& disk : label.disks) {
    if (disk.map) continue;
    PieceList pieces(disk.size, zero_map, found.device_size);
    pieces.add_linear(ExtentMap(disk.extents), disk.unscrubbed, disk.size);
    found.pieces[disk.uuid] = pieces.take();
  }
  for (const MapRecord& map : label.maps) {
    MapLister lister(device, label, map);
    const Members members = members_of(label, map.uuid);
    for (std::size_t i = 0; i < members.size(); ++i) {
      const Uuid& uuid = members[i].uuid;
      const std::uint64_t size =
          members[i].is_disk() ? label.find(uuid)->size : label.find_snapshot(uuid)->size;
      PieceList pieces(size, zero_map, found.device_size);
      lister.list(i, size, pieces);
      found.pieces[uuid] = pieces.take();
    }
    if (lister.damage().empty()) continue;
    found.refusal = fmt::format("the map of disk \"{}\" is damaged: {}", label.name_of(map), lister.damage());
  }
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
    map = ZeroMap(device, label);
    list_pieces(device, label, map, found);
  }
  if (std::string refusal = refusal_of(device, slots, map); !refusal.empty())
    found.refusal = std::move(refusal);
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
