#pragma once

#include <cstdint>
#include <vector>

#include "core/engine/map/block_buffer.h"
#include "core/engine/map/task.h"
#include "core/store/map/block_map.h"
#include "core/store/map_space.h"

namespace fairdisk::engine {

class ServedMap;
class Reservation;

// Frees what removed snapshots have held, merges blocks back into the base, and returns spare space to the
// pool. It runs at the snapshots' weight, unless a writer waits for it. A reserved disk that has lost its
// last snapshot ends up plain, and as contiguous as it was.
class Reclaimer final : public Service {
 public:
  explicit Reclaimer(ServedMap& map);
  ~Reclaimer() override { stop(); }

  void consider();  // there may be work
  bool is_progressing() const { return running() && !failing_; }

 private:
  Coroutine run() override;
  Coroutine pass();
  Coroutine reclaim(std::uint64_t region);
  Coroutine move_some(std::uint64_t region, store::BlockSet idle);
  bool find_room(std::vector<store::Move>& moves, Reservation& reservation);
  Coroutine copy(std::uint64_t region, const std::vector<store::Move>& moves, store::Items& checks);
  Coroutine pace(std::size_t work);

  Coroutine give_back();
  Coroutine find_empty(store::Extents& empty);
  store::MapChange plan_release(const store::Extents& empty) const;
  std::uint64_t surplus() const;  // in granules
  bool is_empty() const;
  bool base_is_too_long() const;
  bool can_dissolve() const;
  bool has_space_to_give(std::uint64_t more_than) const;

  ServedMap& map_;
  bool due_ = false;  // to give back
  bool failing_ = false;
  bool compacted_ = false;  // since more was last freed
  std::size_t work_ = 0;    // since its last pause
  control::Instant resting_until_;
};

}  // namespace fairdisk::engine
