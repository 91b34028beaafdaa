#pragma once

#include <cstdint>
#include <string_view>

namespace fairdisk::nbd {

// NBD holds a connection to the size that it had at the start. Under this name, which no disk can have, a
// socket's disk claims to be as large as any can become. The engine checks every request against the true
// size.
constexpr std::string_view kEndlessExport = ":endless";
constexpr std::int64_t kEndlessSize = std::int64_t{1} << 62;

}  // namespace fairdisk::nbd
