#include "core/base/text.h"

#include <fmt/core.h>

namespace fairdisk {

std::string printable(std::string_view text) {
  std::string result;
  for (const char c : text) {
    const auto code = static_cast<unsigned char>(c);
    if (c == '\n') {
      result += "\\n";
    } else if (code < ' ' || c == '\x7f') {
      result += fmt::format("\\x{:02x}", code);
    } else if (code >= 0x80 && code <= 0x9f && result.ends_with('\xc2')) {  // a C1 control, in UTF-8
      result.pop_back();
      result += fmt::format("\\u{:04x}", code);
    } else {
      result += c;
    }
  }
  return result;
}

}  // namespace fairdisk
