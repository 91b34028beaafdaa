// Changes a pool under running issue loops. For one thread, which is none of theirs, and which it blocks.
#pragma once

#include <cstddef>
#include <functional>
#include <optional>

#include "core/engine/issue/issue_loop.h"
#include "core/store/pool.h"

namespace fairdisk::engine {

// An engine's loops, on threads or in a simulation.
class IssueLoops {
 public:
  virtual ~IssueLoops() = default;

  virtual std::size_t count() const = 0;
  virtual void call(std::size_t index, const std::function<void(IssueLoop&)>& work) = 0;  // and waits for it
  virtual void sleep(control::Duration span) = 0;

  void call_each(const std::function<void(IssueLoop&)>& work) {
    for (std::size_t index = 0; index < count(); ++index) call(index, work);
  }
};

// Gives each of the pool's maps to a loop. Before any disk is added.
void open_maps(store::Pool& pool, IssueLoops& loops);

// The loop that is to serve a disk: the one that has its map, or else the one with the least to do.
std::size_t loop_for(IssueLoops& loops, const std::optional<Uuid>& map);

// As Pool::apply. The disks that are snapshotted or reverted stand still for a moment, and all at once. Those
// that are removed, and snapshots too, must have left their loops.
void change_pool(store::Pool& pool, IssueLoops& loops, const store::Change& change);

}  // namespace fairdisk::engine
