#pragma once

#include <istream>
#include <string_view>

#include "core/sim/workload.h"

namespace fairdisk::scenario {

// The largest request that a front end passes on.
inline constexpr std::uint64_t kLargestRequest = std::uint64_t{32} << 20;

// The requests of a fio iolog, version 2 or 3. Its files lie one after another on one disk. A mistake, or
// more than `most` lines, is a UsageError that names `file` and the line.
sim::Trace read_iolog(std::istream& log, std::string_view file, std::size_t most);

}  // namespace fairdisk::scenario
