#pragma once

#include <boost/intrusive/list.hpp>
#include <cstddef>
#include <cstdint>

namespace fairdisk::ordering {

// Keeps apart those changes to a disk that must not be under way together.
//
// Overlapping writes may race, as on any disk, unless one of them is exclusive. Then they take turns in
// the order of their arrival. A read-modify-write is exclusive, since it writes back bytes that are not
// its own. So is a write whose client has gone, since whoever comes next cannot know of it.
// While nothing is exclusive, entering and leaving take constant time.
class WriteOrder {
 public:
  // A write, zero or trim, widened to whole sectors. It stays in place from enter() to leave().
  class Claim {
   public:
    virtual ~Claim() = default;
    bool entered() const { return hook_.is_linked(); }

   private:
    friend WriteOrder;
    virtual void granted() = 0;  // after a wait; must not call back into the WriteOrder

    boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> hook_;
    std::uint64_t begin_ = 0;
    std::uint64_t end_ = 0;
    bool exclusive_ = false;
    bool waiting_ = false;
  };

  // True if the claim may go ahead at once. Otherwise it is told when.
  bool enter(Claim& claim, std::uint64_t begin, std::uint64_t end, bool exclusive);
  void make_exclusive(Claim& claim);
  void leave(Claim& claim);  // also one that still waits

 private:
  static bool conflict(const Claim& a, const Claim& b);
  bool must_wait(const Claim& claim) const;

  using Hook = boost::intrusive::member_hook<Claim, decltype(Claim::hook_), &Claim::hook_>;
  boost::intrusive::list<Claim, Hook, boost::intrusive::constant_time_size<false>> claims_;  // oldest first
  std::size_t exclusive_ = 0;
  std::size_t waiting_ = 0;
};

}  // namespace fairdisk::ordering
