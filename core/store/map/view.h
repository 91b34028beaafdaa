#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <vector>

namespace fairdisk::store {

// Each entry of a map bears the version of the disk that wrote it: a branch above an epoch. A snapshot starts
// the next epoch of its disk's branch. A clone or a revert starts a branch that is higher than all before.
using Version = std::uint64_t;
inline constexpr int kEpochBits = 32;
inline constexpr int kVersionBits = 55;

// The versions that a disk or a snapshot sees. Of the entries for a block, it has the highest that it sees.
struct View {
  struct Range {
    Version first = 0;
    Version last = 0;

    friend bool operator==(const Range&, const Range&) = default;
  };

  static View first() { return {{Range{}}}; }

  Version head() const { return ranges.back().last; }  // what a disk writes
  bool sees(Version version) const { return sees_any(version, version); }
  bool sees_any(Version from, Version to) const {
    const auto range = std::ranges::lower_bound(ranges, from, {}, &Range::last);
    return range != ranges.end() && range->first <= to;
  }

  View next_epoch() const {
    View next = *this;
    ++next.ranges.back().last;
    return next;
  }
  View branch(std::uint64_t number) const {
    View next = *this;
    next.ranges.push_back({number << kEpochBits, number << kEpochBits});
    return next;
  }

  friend bool operator==(const View&, const View&) = default;

  std::vector<Range> ranges;  // in order, and apart
};

}  // namespace fairdisk::store
