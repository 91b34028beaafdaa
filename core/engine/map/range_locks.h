#pragma once

#include <array>
#include <boost/intrusive/list.hpp>

#include "core/engine/map/task.h"
#include "core/store/map/blocks.h"

namespace fairdisk::engine {

// Keeps a block where it is while somebody reads or writes it. A disk's change excludes that disk's other IO
// on the same blocks, and a move excludes all. Different disks and snapshots never wait for each other, since
// neither changes what the other sees.
class RangeLocks {
 public:
  // It is in line from its making, and is held once nothing before it is in its way.
  class Lock : public boost::intrusive::list_base_hook<> {
   public:
    // A move has no owner.
    Lock(RangeLocks& locks, std::uint64_t region, const store::BlockSet& blocks, const Disk* owner,
         bool changes)
        : locks_(locks), region_(region), blocks_(blocks), owner_(owner), changes_(changes) {
      locks_.bucket(region_).line.push_back(*this);
    }
    Lock(const Lock&) = delete;
    ~Lock() {
      Bucket& bucket = locks_.bucket(region_);
      bucket.line.erase(bucket.line.iterator_to(*this));
      bucket.waiters.wake_all();
    }

    bool is_move() const { return owner_ == nullptr; }

    const Lock* obstacle() const {
      for (const Lock& other : locks_.bucket(region_).line) {
        if (&other == this) break;
        if (other.region_ != region_ || !(other.blocks_ & blocks_).any()) continue;
        if (other.is_move() || (other.owner_ == owner_ && (changes_ || other.changes_))) return &other;
      }
      return nullptr;
    }

   private:
    friend RangeLocks;

    RangeLocks& locks_;
    std::uint64_t region_;
    store::BlockSet blocks_;
    const Disk* owner_;
    bool changes_;
  };

  // A move takes only other blocks, so that it never keeps anyone waiting while it waits itself.
  store::BlockSet in_use(std::uint64_t region) {
    store::BlockSet blocks;
    for (const Lock& lock : bucket(region).line) {
      if (lock.region_ == region) blocks |= lock.blocks_;
    }
    return blocks;
  }

  WaitQueue& waiters(std::uint64_t region) { return bucket(region).waiters; }

 private:
  struct Bucket {
    boost::intrusive::list<Lock, boost::intrusive::constant_time_size<false>> line;
    WaitQueue waiters;
  };

  Bucket& bucket(std::uint64_t region) { return buckets_[region % buckets_.size()]; }

  std::array<Bucket, 61> buckets_;
};

}  // namespace fairdisk::engine
