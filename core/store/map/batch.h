// The log is a ring of blocks that holds batches of changes. A batch counts wholly or not at all.
//
// It has the checksums of the data that it maps, so one flush serves both. A batch is written only when the
// one before it is durable, which *confirms* that. So after a crash only the last batch is in doubt, and it
// counts if its data is there. Until a batch is confirmed, that data must not be overwritten.
#pragma once

#include <cstdint>
#include <optional>
#include <span>

#include "core/base/uuid.h"
#include "core/store/map/blocks.h"
#include "core/store/map/item.h"

namespace fairdisk::store {

// Sums over a whole map.
struct MapTotals {
  std::uint64_t used = 0;   // blocks of its data space
  std::uint64_t holes = 0;  // items

  friend bool operator==(const MapTotals&, const MapTotals&) = default;
};

// These are items in the log, and not in the table.
inline Item data_check(DeviceRun run, std::span<const std::byte> data) {
  return {{kDataChecks + run.count, run.address}, checksum(data)};
}
inline bool is_data_check(const Item& item) {
  return item.key.group >= kDataChecks && item.key.group < kTotalsGroup;
}
inline DeviceRun checked_run(const Item& check) {
  return {check.key.index, static_cast<std::uint32_t>(check.key.group - kDataChecks)};
}
inline Item totals_item(MapTotals totals) { return {{kTotalsGroup, totals.used}, totals.holes}; }
inline MapTotals totals_in(const Item& item) { return {item.key.index, item.value}; }

// A batch, in memory that it does not own. Those bytes are a whole batch at every moment, so that a shared
// mapping of them outlives the process.
class Batch {
 public:
  // Room for the largest change to one region, which has under 4,000 items.
  static constexpr std::size_t kLargest = 128 * kKiB;
  static constexpr std::size_t kHeaderSize = 16;
  static constexpr std::size_t kMostItems = (kLargest - kHeaderSize) / kItemSize;

  static constexpr std::uint64_t blocks_for_items(std::size_t items) {
    return blocks_for(kHeaderSize + items * kItemSize);
  }

  // Starts an empty one. `position` counts the blocks that the log has ever had.
  Batch(std::span<std::byte> room, const Uuid& map, std::uint64_t position);

  void append(std::span<const Item> items);

  std::uint64_t position() const { return position_; }
  std::size_t size() const { return size_; }
  std::uint64_t end() const { return position_ + blocks_for_items(size_); }
  void copy_to(std::span<std::byte> blocks) const;

  // These take any bytes. The first needs only the header.
  static std::uint64_t blocks_in(std::span<const std::byte> bytes,
                                 std::uint64_t position);  // 0 if it is none
  static std::optional<Items> decode(std::span<const std::byte> bytes, const Uuid& map,
                                     std::uint64_t position);

 private:
  void publish();

  std::span<std::byte> room_;
  std::uint64_t position_;
  std::uint32_t size_ = 0;
  std::uint32_t checksum_;
};

}  // namespace fairdisk::store
