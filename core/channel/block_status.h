#pragma once

#include <array>
#include <cstdint>
#include <span>

#include "core/base/uuid.h"

namespace fairdisk::channel {

// What a status request has in its buffer. The answer starts at the request's offset, and may end early.
struct BlockStatus {
  enum Flag : std::uint32_t {
    kZero = 1,       // a hole; other runs may read as zeros too
    kUnchanged = 2,  // `since` has the same blocks
  };
  struct Run {
    std::uint32_t length = 0;
    std::uint32_t flags = 0;
  };
  static constexpr std::size_t kMostRuns = 500;

  std::span<const Run> answer() const { return std::span(runs).first(count); }

  Uuid since;  // asked: a snapshot that shares the disk's map, or zeros
  std::uint32_t count = 0;
  std::array<Run, kMostRuns> runs;
};

}  // namespace fairdisk::channel
