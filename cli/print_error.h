#pragma once

#include <cstdio>
#include <string>
#include <string_view>

#include "core/base/text.h"

namespace fairdisk::cli {

// For a terminal, though the message may quote any path. Further lines, such as a tool's output, are
// indented, so that none can pass for a message of its own.
inline void print_error(std::string_view message) {
  std::string shown = "fairdisk: ";
  for (std::size_t end = message.find('\n'); end != std::string_view::npos; end = message.find('\n')) {
    shown += printable(message.substr(0, end)) + "\n  ";
    message.remove_prefix(end + 1);
  }
  std::fputs((shown + printable(message) + '\n').c_str(), stderr);
}

}  // namespace fairdisk::cli
