#pragma once

#include <cstdint>
#include <optional>
#include <set>

#include "core/engine/map/task.h"
#include "core/store/map/members.h"
#include "core/store/map_space.h"

namespace fairdisk::engine {

class ServedMap;

// Sees to it that writers have blocks. A map with a thin disk or a borrowing snapshot takes them from the
// pool, a little ahead of need. When there are none to be had, snapshots that may be dropped are.
class Provisioner final : public Service {
 public:
  explicit Provisioner(ServedMap& map);
  ~Provisioner() override { stop(); }

  // A thin disk gets none of what has been promised to others.
  std::uint64_t blocks_open_to(store::Member::Kind kind) const;

  // For a writer that holds no lock, and then plans again. ENOSPC is final.
  Coroutine make_room(Task& waiter, store::Member::Kind kind, std::uint32_t blocks);

  bool has_room_for_holes(std::uint64_t holes) const;
  Coroutine make_room_for_holes(Task& waiter);

  void consider(Disk* payer);  // the map's usage has changed

  // In blocks: what the map should have, and by how much it may have more before it gives some back.
  std::uint64_t wanted_capacity() const;
  std::uint64_t headroom() const;

 private:
  Coroutine run() override;
  Coroutine drop(Uuid snapshot);
  Coroutine extend();
  bool grows() const;
  std::uint64_t needed() const;
  bool pool_has_room_for(std::uint64_t capacity) const;
  const store::Member* first_to_drop(store::Member::Kind writer) const;

  ServedMap& map_;
  std::optional<std::uint64_t> least_;  // capacity that the next extension is to reach
  std::set<Uuid> to_drop_;
  control::Instant resting_until_;
  FaultLog refusals_;
};

}  // namespace fairdisk::engine
