#pragma once

#include <string>
#include <string_view>

namespace fairdisk {

// The text with its control characters spelled out (\n, \x1b): safe for one line of a terminal or a log.
std::string printable(std::string_view text);

// Windows starts a UTF-8 file with a byte-order mark.
inline std::string_view without_bom(std::string_view text) {
  constexpr std::string_view kBom = "\ufeff";
  return text.substr(text.starts_with(kBom) ? kBom.size() : 0);
}

}  // namespace fairdisk
