#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "core/base/mapping.h"
#include "core/store/device.h"
#include "core/store/label.h"
#include "core/store/map/block_map.h"

namespace fairdisk::store {

// Clients outlive the engine, and what it has acknowledged must too, flushed or not. So the two batches that
// are not yet durable, the log's *tail*, lie in a mapped file in the run directory.
inline constexpr std::size_t kLogTailSize = 2 * Batch::kLargest;

// A map as the label has it.
struct MapState {
  MapRecord record;
  Members members;
  std::map<Uuid, std::string> names;  // of those
};

// All that an engine needs to serve a map.
struct OpenMap {
  MapState state;
  Replayed replayed;
  std::vector<std::uint32_t> pages;  // of the tree
  Mapping tail;
  std::string damage;  // if it cannot be served
};

// Replays the log, adds the tail to it, and confirms the last batch. Calls `on_loss` if the tail has lost its
// data, as it can in a failed flush. The device has been flushed.
void recover_map(Device& device, OpenMap& map, const std::function<void()>& on_loss);

}  // namespace fairdisk::store
