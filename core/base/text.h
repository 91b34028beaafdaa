#pragma once

#include <string>
#include <string_view>

namespace fairdisk {

// The text with its control characters spelled out (\n, \x1b): safe for one line of a terminal or a log.
std::string printable(std::string_view text);

}  // namespace fairdisk
