#include "core/control/argon/write_cache.h"

#include <utility>

#include "core/control/table.h"

namespace fairdisk::control {

void WriteCache::grow(std::size_t nodes) {
  places_.resize(nodes);
  make_room(writers_, nodes);
}

void WriteCache::wrote(NodeId disk, DeviceTime work, bool in_turn) {
  std::size_t& place = places_[disk];
  if (!is_writer(disk)) {
    place = writers_.size();
    writers_.push_back({.disk = disk});
  }
  writers_[place].later.all += work;
  if (in_turn) writers_[place].later.in_turns += work;
}

void WriteCache::flush_began() {
  for (Writer& writer : writers_) {
    const Writes later = std::exchange(writer.later, {});
    writer.flushing.all += later.all;
    writer.flushing.in_turns += later.in_turns;
  }
}

void WriteCache::flush_ended(NodeId except) {
  for (Writer& writer : writers_) {
    if (writer.disk != except) writer.flushing = {};
  }
  std::erase_if(writers_,
                [](const Writer& writer) { return writer.flushing.all + writer.later.all == DeviceTime(); });
  for (std::size_t place = 0; place < writers_.size(); ++place) places_[writers_[place].disk] = place;
}

void WriteCache::forget(NodeId disk) {
  if (is_writer(disk)) writers_[places_[disk]] = {.disk = disk};
}

DeviceTime WriteCache::flushing_but(NodeId disk) const {
  DeviceTime sum;
  for (const Writer& writer : writers_) sum += writer.disk == disk ? DeviceTime() : writer.flushing.all;
  return sum;
}

}  // namespace fairdisk::control
