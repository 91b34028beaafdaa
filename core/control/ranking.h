#pragma once

#include <bit>
#include <cstdint>
#include <limits>
#include <vector>

#include "core/control/request.h"

namespace fairdisk::control {

// Nodes in the order of a key that each is given, least first. Of two with one key, that which has had it
// for longer usually goes first.
//
// It is a tournament: each cell holds the winner of the two below it. A change replays the matches on one
// path, which is known in advance and takes no branch.
class Ranking {
 public:
  // Makes room for the ids below `nodes`. Nothing else allocates.
  void grow(std::size_t nodes) {
    if (nodes <= leaves_) return;
    const std::vector<Cell> old(cells_.begin() + static_cast<std::ptrdiff_t>(leaves_), cells_.end());
    leaves_ = std::bit_ceil(nodes);
    cells_.assign(2 * leaves_, {});
    for (const Cell& cell : old) {
      if (cell.key != kAbsent) replay(cell.id, cell.key);
    }
  }

  void place(NodeId id, double key) { set(id, ordinal(key)); }
  void place(NodeId id, Instant key) { set(id, key.time_since_epoch().count()); }  // kNever removes it
  void remove(NodeId id) { set(id, kAbsent); }

  bool empty() const { return size_ == 0; }
  std::size_t size() const { return size_; }
  bool contains(NodeId id) const { return cells_[leaves_ + id].key != kAbsent; }
  NodeId first() const { return cells_[1].id; }  // unless it is empty

 private:
  static constexpr std::int64_t kAbsent = std::numeric_limits<std::int64_t>::max();

  struct Cell {
    std::int64_t key = kAbsent;
    NodeId id = kRoot;
  };

  // An integer that sorts as the number does.
  static std::int64_t ordinal(double key) {
    const auto bits = std::bit_cast<std::int64_t>(key);
    return bits < 0 ? bits ^ kAbsent : bits;
  }

  void set(NodeId id, std::int64_t key) {
    const std::int64_t was = cells_[leaves_ + id].key;
    if (key == was) return;
    size_ += (was == kAbsent ? 1 : 0) - (key == kAbsent ? 1 : 0);
    replay(id, key);
  }

  void replay(NodeId id, std::int64_t key) {
    Cell* const cells = cells_.data();
    for (std::size_t i = leaves_ + id; i > 1; i /= 2) {
      cells[i] = {key, id};
      const Cell rival = cells[i ^ 1];
      const std::int64_t if_beaten = -static_cast<std::int64_t>(rival.key <= key);
      id ^= (id ^ rival.id) & static_cast<NodeId>(if_beaten);
      key ^= (key ^ rival.key) & if_beaten;
    }
    cells[1] = {key, id};
  }

  std::size_t leaves_ = 1;
  std::vector<Cell> cells_{2};  // 1 is the top, and 2i and 2i + 1 are below i
  std::size_t size_ = 0;
};

}  // namespace fairdisk::control
