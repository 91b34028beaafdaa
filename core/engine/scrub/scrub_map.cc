#include "core/engine/scrub/scrub_map.h"

#include <algorithm>
#include <cassert>

namespace fairdisk::engine {

void ScrubMap::extend(std::uint64_t from, std::uint64_t to, const std::vector<bool>& unscrubbed) {
  if (left_ == 0 && unscrubbed.empty()) return;
  states_.resize(to, State::clean);
  for (std::uint64_t granule = from; granule < unscrubbed.size(); ++granule) {
    if (!unscrubbed[granule]) continue;
    states_[granule] = State::dirty;
    ++left_;
    ++dirty_;
  }
}

void ScrubMap::set(std::uint64_t granule, State state) {
  assert(this->state(granule) != State::clean);
  if (states_[granule] == State::dirty) --dirty_;
  if (state == State::dirty) ++dirty_;
  states_[granule] = state;
  if (state == State::clean && --left_ == 0) states_ = std::vector<State>();
}

std::optional<std::uint64_t> ScrubMap::next_dirty() {
  if (dirty_ == 0) return std::nullopt;
  while (states_[cursor_ %= states_.size()] != State::dirty) ++cursor_;
  return cursor_++;  // one that fails has its next turn after all the others
}

ScrubMap::Run ScrubMap::run(std::uint64_t offset, std::uint64_t limit) const {
  if (left_ == 0) return {true, limit};
  const auto clean_at = [this](std::uint64_t at) { return states_[at / store::kGranule] == State::clean; };
  const bool clean = clean_at(offset);
  std::uint64_t end = round_down(offset, store::kGranule) + store::kGranule;
  while (end < limit && clean_at(end) == clean) end += store::kGranule;
  return {clean, std::min(end, limit)};
}

}  // namespace fairdisk::engine
