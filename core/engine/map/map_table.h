#pragma once

#include <list>
#include <map>
#include <memory>
#include <optional>
#include <vector>

#include "core/engine/map/served_map.h"
#include "core/store/change.h"

namespace fairdisk::engine {

// A map's state, with what the pool says of its base's granules.
template <typename State>
struct WithUnscrubbed {
  State state;
  std::vector<bool> unscrubbed;
};

// The maps of one issue loop. A map lives on the thread of its disks, and is there whether they are served or
// not.
class MapTable {
 public:
  // `reclaiming` is the node that pays for what no disk waits for.
  MapTable(Runtime& runtime, store::Pool& pool, DeviceQueue& device, ordering::ThreadFlushQueue& flushes,
           Scrubber& scrubber, control::NodeId reclaiming);

  MapContext& context() { return context_; }
  ServedMap* find(const Uuid& map);
  std::size_t size() const { return maps_.size(); }

  // `plain` is the disk whose extents have become its base, if that is served.
  void open(WithUnscrubbed<store::OpenMap> opened, Disk* plain);
  void adopt(WithUnscrubbed<store::MapState> changed);

  // Holds or closes those of the scope's maps that are here. Ask again until it is true.
  bool try_to_hold(const store::ChangeScope& scope, const std::vector<Disk*>& paused,
                   store::MapUsages& usages);
  void release_all();

  bool is_clear_of(const Disk& disk);  // no map works for it any more

  void begin_turn();
  void close_all();
  bool idle() const;
  bool has_undurable() const;
  void describe(std::map<Uuid, SpaceStatistics>& into) const;

 private:
  bool try_to_remove(ServedMap& map);

  MapContext context_;
  std::list<ServedMap> maps_;
  std::map<Uuid, ServedMap*> by_uuid_;
  std::vector<ServedMap*> held_;
};

}  // namespace fairdisk::engine
