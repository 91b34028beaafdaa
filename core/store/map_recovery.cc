#include "core/store/map_recovery.h"

#include "core/store/map_reader.h"

namespace fairdisk::store {
namespace {

void write_batch(Device& device, const MapRecord& map, std::uint64_t position, const Items& items) {
  const Mapping buffer = Mapping::anonymous(Batch::kLargest);
  Batch batch(buffer.bytes(), map.uuid, position);
  batch.append(items);
  for_each_log_place(map.log, position, batch.end() - position, [&](Location place, std::uint64_t done) {
    device.write(place.offset, buffer.bytes().subspan(done, place.length));
  });
  device.flush();
}

// An empty one matters only if another follows it.
std::optional<Items> tail_batch(const OpenMap& map, std::uint64_t position) {
  const auto decode = [&map](std::size_t start, std::uint64_t at) {
    return Batch::decode(map.tail.bytes().subspan(start, Batch::kLargest), map.state.record.uuid, at);
  };
  for (const std::size_t start : {std::size_t{0}, Batch::kLargest}) {
    std::optional<Items> items = decode(start, position);
    if (items &&
        (!items->empty() || !decode(Batch::kLargest - start, position + 1).value_or(Items()).empty()))
      return items;
  }
  return std::nullopt;
}

}  // namespace

// The tail is cleared before the confirming batch is written. That may take the place of a lost one, and a
// second recovery must not add the batch that followed that.
void recover_map(Device& device, OpenMap& map, const std::function<void()>& on_loss) {
  const MapRecord& record = map.state.record;
  const MapReader reader(device, record);
  map.pages = reader.page_numbers();
  auto [replayed, confirmed] = reader.read_log();
  while (const std::optional<Items> batch = tail_batch(map, replayed.log_end)) {
    const std::uint64_t position = replayed.log_end;
    confirmed = false;
    if (!reader.replay(*batch, replayed)) {
      on_loss();
      break;
    }
    write_batch(device, record, position, *batch);
  }
  std::ranges::fill(map.tail.bytes().first(Batch::kHeaderSize), std::byte{0});
  std::ranges::fill(map.tail.bytes().subspan(Batch::kLargest, Batch::kHeaderSize), std::byte{0});
  if (!confirmed) write_batch(device, record, replayed.log_end++, {});
  map.replayed = std::move(replayed);
}

}  // namespace fairdisk::store
