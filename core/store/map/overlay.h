#pragma once

#include <cstdint>
#include <map>
#include <span>

#include "core/store/map/item.h"

namespace fairdisk::store {

// Changes to items, in memory. A later change to an item replaces an earlier one.
class Overlay {
 public:
  using Groups = std::map<std::uint64_t, Items>;

  void put(const Item& change) {
    Items& group = groups_[change.key.group];
    const auto place = std::ranges::lower_bound(group, change.key, {}, &Item::key);
    if (place != group.end() && place->key == change.key) {
      *place = change;
    } else {
      group.insert(place, change);
      ++size_;
    }
  }

  std::span<const Item> of(std::uint64_t group) const {
    const auto found = groups_.find(group);
    return found == groups_.end() ? std::span<const Item>() : found->second;
  }

  const Groups& groups() const { return groups_; }
  std::size_t size() const { return size_; }

 private:
  Groups groups_;
  std::size_t size_ = 0;
};

}  // namespace fairdisk::store
