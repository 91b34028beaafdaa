#pragma once

#include <cstdint>
#include <functional>
#include <span>
#include <vector>

#include "core/store/device.h"
#include "core/store/label.h"
#include "core/store/map/block_map.h"

namespace fairdisk::store {

// Where some blocks of a map's log lie on the device. `done` counts the bytes before that place.
void for_each_log_place(const Extents& log, std::uint64_t position, std::uint64_t blocks,
                        const std::function<void(Location place, std::uint64_t done)>& visit);

// Reads a map with blocking IO, while no engine has it. Damage is thrown as an Error.
class MapReader {
 public:
  MapReader(const Device& device, const MapRecord& map) : device_(device), map_(map), pages_(map.pages) {}

  struct Log {
    Replayed replayed;
    bool confirmed = true;  // no batch at its end is in doubt
  };
  Log read_log() const;

  // Takes the next batch into the log, if the data that it maps is there.
  bool replay(const Items& batch, Replayed& replayed) const;

  Page read_page(PageRef ref) const;
  std::vector<std::uint32_t> page_numbers() const;  // of the tree; it reads no leaf

  // Calls `step` until it has all the pages that it needs.
  template <typename Step>
  auto with_pages(Tree& tree, Step step) const {
    for (;;) {
      try {
        return step();
      } catch (const PageMiss& miss) {
        load(tree, miss.page);
      }
    }
  }

 private:
  std::optional<Items> read_batch(std::uint64_t position) const;
  void load(Tree& tree, PageRef ref) const;
  Mapping read_page_bytes(PageRef ref) const;

  const Device& device_;
  const MapRecord& map_;
  ExtentMap pages_;
};

}  // namespace fairdisk::store
