// Where measurements may go. Nothing relies on what they leave behind: Pool::apply zeroes or hides any
// space that it gives to a disk. So they can be killed at any moment.
//
//   const auto target = open_target(pool.device(), spare_extents(pool.label()));
//   const Space space = prepare_space(*target, pool.label());
//   Scatter places(space.islands);
//   target->submit({Op::read, places.next(4096), 4096});
//   ...
//   clean(*target, space.dirty());
#pragma once

#include <random>

#include "core/profile/target.h"
#include "core/store/label.h"

namespace fairdisk::profile {

// The scratch area and the free space, in the device's order. Never empty.
store::Extents spare_extents(const store::Label& label);

// Spare space that has been written, so that reading it takes the device's work, and writing it allocates
// nothing. Neither part is empty, and they may overlap.
struct Space {
  store::Extent run;       // for sequential IO
  store::Extents islands;  // for random IO: single granules, from all over the spare space

  store::Extents dirty() const;
};

// Writes and flushes as much as it can in about 2.5 s, up to 512 MiB. Nothing else may be under way.
Space prepare_space(Target& target, const store::Label& label);

// Zeroes spare extents as far as the device can without writing zeros, in about this time.
void clean(Target& target, const store::Extents& dirty, Duration timeout = std::chrono::seconds(2));

// Goes through extents in order, and then starts again. Lengths are powers of two, up to a granule.
class Sweep {
 public:
  explicit Sweep(store::Extents extents) : extents_(std::move(extents)) {}

  std::uint64_t next(std::uint64_t length);  // returns an offset

  store::Extents behind() const;  // what it has been through
  store::Extents ahead() const;   // what it has not

 private:
  store::Extents extents_;
  std::size_t index_ = 0;
  std::uint64_t within_ = 0;  // bytes
  bool lapped_ = false;
};

// Picks places in extents at random, the same ones each time. Lengths are up to a granule.
class Scatter {
 public:
  explicit Scatter(const store::Extents& extents) : map_(extents), granules_(store::granules_in(extents)) {}

  std::uint64_t next(std::uint64_t length);  // returns an offset

 private:
  store::ExtentMap map_;
  std::uint64_t granules_;
  std::mt19937_64 random_{granules_};
};

}  // namespace fairdisk::profile
