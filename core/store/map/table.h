#pragma once

#include <optional>
#include <utility>

#include "core/store/map/overlay.h"
#include "core/store/map/tree.h"

namespace fairdisk::store {

// A map's items as they are now: its tree, under the changes since. A change passes through these in turn.
struct Table {
  Table(PageCache& cache, TreeRoot root) : tree(cache, root) {}

  // Both throw PageMiss. The next group may turn out to be empty.
  void read(std::uint64_t group, Items& into) const;
  std::optional<std::uint64_t> next_group(std::uint64_t from) const;

  std::size_t changes() const { return open.size() + sealed.size() + durable.size(); }

  Overlay open;     // in the batch that is being filled
  Overlay sealed;   // in the batch that is being written to the log
  Overlay durable;  // in the log
  Overlay frozen;   // being written to the tree
  Tree tree;

 private:
  mutable Items scratch_;
};

}  // namespace fairdisk::store
