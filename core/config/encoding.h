#pragma once

#include <string>
#include <string_view>

namespace fairdisk::config {

// A text file as any editor saves it, turned into UTF-8 with LF line ends and no byte-order mark.
// A legacy code page cannot be told from another, so it is a UsageError that names `file` and the line.
std::string decode_text(std::string_view bytes, std::string_view file);

}  // namespace fairdisk::config
