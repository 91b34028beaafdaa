#pragma once

#include <cstdint>
#include <string_view>

namespace fairdisk::nbd {

// nbdkit holds a connection to the size that it had at the start, so an attached device could not grow.
// Under this name, which no disk can have, a socket's disk claims to be as large as any can become. The
// kernel is told the true size, and the engine checks every request against that.
constexpr std::string_view kEndlessExport = ":endless";
constexpr std::int64_t kEndlessSize = std::int64_t{1} << 62;

}  // namespace fairdisk::nbd
