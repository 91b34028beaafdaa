#pragma once

#include <cstdint>
#include <optional>
#include <vector>

#include "core/store/extents.h"

namespace fairdisk::engine {

// Which granules of a disk may still hold an earlier owner's data. It takes no memory once none does.
class ScrubMap {
 public:
  enum class State : std::uint8_t {
    dirty,
    claimed,  // someone is zeroing it, or its zeros are not yet recorded as durable
    clean,
  };

  ScrubMap() = default;
  explicit ScrubMap(const std::vector<bool>& unscrubbed) { extend(0, unscrubbed.size(), unscrubbed); }

  // For a disk that has grown from one number of granules to another. `unscrubbed` is as the pool gives
  // it, and counts only for the new ones: of the others, this map knows better.
  void extend(std::uint64_t from, std::uint64_t to, const std::vector<bool>& unscrubbed);

  std::uint64_t granules_left() const { return left_; }
  bool has_claims() const { return left_ > dirty_; }
  State state(std::uint64_t granule) const { return left_ == 0 ? State::clean : states_[granule]; }
  void set(std::uint64_t granule, State state);  // of one that is not clean

  // A dirty granule, going round the disk from the last that was found.
  std::optional<std::uint64_t> next_dirty();

  void search_from(std::uint64_t granule) { cursor_ = granule; }

  // The bytes from `offset` on, up to `limit`, that are all clean or all not.
  struct Run {
    bool clean;
    std::uint64_t end;
  };
  Run run(std::uint64_t offset, std::uint64_t limit) const;

 private:
  std::vector<State> states_;
  std::uint64_t left_ = 0;  // not clean
  std::uint64_t dirty_ = 0;
  std::uint64_t cursor_ = 0;
};

}  // namespace fairdisk::engine
