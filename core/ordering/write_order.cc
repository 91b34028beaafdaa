#include "core/ordering/write_order.h"

namespace fairdisk::ordering {

bool WriteOrder::enter(Claim& claim, std::uint64_t begin, std::uint64_t end, bool exclusive) {
  claim.begin_ = begin;
  claim.end_ = end;
  claim.exclusive_ = false;
  claims_.push_back(claim);
  if (exclusive) make_exclusive(claim);
  claim.waiting_ = exclusive_ > 0 && must_wait(claim);
  if (claim.waiting_) ++waiting_;
  return !claim.waiting_;
}

void WriteOrder::make_exclusive(Claim& claim) {
  if (!claim.exclusive_) ++exclusive_;
  claim.exclusive_ = true;
}

void WriteOrder::leave(Claim& claim) {
  auto later = claims_.erase(claims_.iterator_to(claim));
  if (claim.exclusive_) --exclusive_;
  if (claim.waiting_) --waiting_;
  for (; waiting_ > 0 && later != claims_.end(); ++later) {
    if (!later->waiting_ || !conflict(claim, *later) || must_wait(*later)) continue;
    later->waiting_ = false;
    --waiting_;
    later->granted();
  }
}

bool WriteOrder::conflict(const Claim& a, const Claim& b) {
  return (a.exclusive_ || b.exclusive_) && a.begin_ < b.end_ && b.begin_ < a.end_;
}

bool WriteOrder::must_wait(const Claim& claim) const {
  for (auto earlier = claims_.begin(); &*earlier != &claim; ++earlier) {
    if (conflict(*earlier, claim)) return true;
  }
  return false;
}

}  // namespace fairdisk::ordering
