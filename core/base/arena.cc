#include "core/base/arena.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstdint>
#include <iterator>

namespace fairdisk {

// The advice may be refused, which costs only speed.
Arena::Arena(Allowance& allowance, std::size_t blocks)
    : allowance_(allowance), mapping_(Mapping::anonymous(kKept + kOwn + kCapacity)) {
  const auto address = reinterpret_cast<std::uintptr_t>(mapping_.data());
  const std::size_t small = round_up(address + kKept, kOwn) - address;
  ::madvise(mapping_.data(), small, MADV_NOHUGEPAGE);
  ::madvise(mapping_.data() + small, kCapacity, MADV_HUGEPAGE);
  memory_ = mapping_.bytes().subspan(small - kKept, kKept + kCapacity);

  gaps_.reserve(blocks + 1);
  gaps_.push_back({0, kCapacity});
}

std::span<std::byte> Arena::take(std::size_t size) {
  const auto gap = std::ranges::find_if(gaps_, [size](Gap free) { return free.end - free.begin >= size; });
  if (gap == gaps_.end() || !reach(gap->begin + size)) return {};
  const std::span block = memory_.subspan(gap->begin, size);
  gap->begin += size;
  needed_ = std::max(needed_, gap->begin);
  touched_ = std::max(touched_, needed_);
  if (gap->begin == gap->end && gap->end != kCapacity) gaps_.erase(gap);
  return block;
}

void Arena::give_back(std::span<std::byte> block) {
  const auto begin = static_cast<std::size_t>(block.data() - memory_.data());
  const std::size_t end = begin + block.size();
  const auto next = std::ranges::lower_bound(gaps_, end, {}, &Gap::begin);
  const bool joins_previous = next != gaps_.begin() && std::prev(next)->end == begin;
  if (next->begin == end) {
    next->begin = joins_previous ? std::prev(next)->begin : begin;
    if (joins_previous) gaps_.erase(std::prev(next));
  } else if (joins_previous) {
    std::prev(next)->end = end;
  } else {
    gaps_.insert(next, {begin, end});
  }
}

std::size_t Arena::potential() const {
  return std::min(kCapacity, reach_ + allowance_.load(std::memory_order_relaxed));
}

bool Arena::reach(std::size_t end) {
  if (end <= reach_) return true;
  const std::size_t more = round_up(end, kOwn) - reach_;
  std::size_t left = allowance_;
  do {
    if (left < more) return false;
  } while (!allowance_.compare_exchange_weak(left, left - more));
  reach_ += more;
  return true;
}

void Arena::shrink() {
  const std::size_t keep = needed_ <= kKept ? kKept : round_up(needed_, kOwn);
  needed_ = gaps_.back().begin;
  if (touched_ <= keep) return;

  // The daemon may have locked its memory. Linux before 5.18 knows only the second advice.
  const std::size_t huge_kept = round_down(keep, kOwn);
  const std::span unused = memory_.subspan(kKept + huge_kept, reach_ - huge_kept);
  if (::madvise(unused.data(), unused.size(), MADV_DONTNEED_LOCKED) != 0) {
    ::madvise(unused.data(), unused.size(), MADV_DONTNEED);
  }
  touched_ = keep;
  const std::size_t paid = std::max(keep, kOwn);
  allowance_ += reach_ - paid;
  reach_ = paid;
}

}  // namespace fairdisk
