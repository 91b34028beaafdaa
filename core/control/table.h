#pragma once

#include <array>
#include <memory>
#include <vector>

#include "core/control/request.h"

namespace fairdisk::control {

// Something for each node, by NodeId. Entries stay where they are as it grows, as in a deque, but finding
// one takes just a shift and a mask.
template <typename Entry>
class Table {
 public:
  // Makes room for the ids below `nodes`.
  void grow(std::size_t nodes) {
    while (blocks_.size() * kBlock < nodes) blocks_.push_back(std::make_unique<Block>());
  }

  Entry& operator[](NodeId id) { return (*blocks_[id / kBlock])[id % kBlock]; }
  const Entry& operator[](NodeId id) const { return (*blocks_[id / kBlock])[id % kBlock]; }

 private:
  static constexpr std::size_t kBlock = 32;
  using Block = std::array<Entry, kBlock>;

  std::vector<std::unique_ptr<Block>> blocks_;
};

// Makes room in a list of nodes, so that the issue path can add to it without allocating. Unlike reserve()
// alone, it takes linear time to call this for each new node.
template <typename Entry>
void make_room(std::vector<Entry>& list, std::size_t entries) {
  if (list.capacity() < entries) list.reserve(2 * entries);
}

}  // namespace fairdisk::control
