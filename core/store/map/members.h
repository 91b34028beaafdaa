// The disks and snapshots that share a map, and the space that they are owed.
#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "core/base/uuid.h"
#include "core/store/map/batch.h"
#include "core/store/map/view.h"

namespace fairdisk::store {

// In blocks. These are not stored: a pass over the map counts them. Until it has, they are too low.
struct MemberUsage {
  std::int64_t mapped = 0;
  std::int64_t exclusive = 0;  // no other member has them; for a lasting member, no other lasting one

  MemberUsage& operator+=(const MemberUsage& other) {
    mapped += other.mapped;
    exclusive += other.exclusive;
    return *this;
  }
  friend MemberUsage operator-(const MemberUsage& one, const MemberUsage& other) {
    return {one.mapped - other.mapped, one.exclusive - other.exclusive};
  }
  friend bool operator==(const MemberUsage&, const MemberUsage&) = default;
};

struct Member {
  enum class Kind : std::uint8_t {
    reserved_disk,
    thin_disk,
    snapshot,
    limited_snapshot,    // is dropped when it holds more than its limit
    borrowing_snapshot,  // is dropped when the pool is full
  };

  bool is_disk() const { return kind <= Kind::thin_disk; }
  bool is_lasting() const { return kind <= Kind::snapshot; }

  Uuid uuid;
  Kind kind = Kind::reserved_disk;
  View view;
  std::uint64_t blocks = 0;
  std::uint64_t limit = 0;     // of a limited snapshot
  std::uint64_t reserved = 0;  // for it
  MemberUsage usage;
  MemberUsage recount;  // by the pass that is under way
};

using Members = std::vector<Member>;

// What only the engine knows of a map.
struct MapUsage {
  MapTotals totals;  // with the blocks that are being written
  Members members;
};

// The free blocks that a map must keep, so that no write to a reserved disk can fail once all snapshots that
// may be dropped have been, and so that limited ones can reach their limits.
std::uint64_t promised_blocks(std::span<const Member> members, std::uint64_t base_blocks, std::uint64_t used);

// Gives `after` the counts of `before`, as far as they still hold. True if they have lost no exactness.
bool carry_usage(std::span<const Member> before, std::span<Member> after);

}  // namespace fairdisk::store
