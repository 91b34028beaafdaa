#include "daemon/api/metrics/exposition.h"

#include <fmt/core.h>

#include <array>
#include <utility>

namespace fairdisk::daemon {

std::string label(std::string_view name, std::string_view value) {
  std::string text = std::string(name) + "=\"";
  for (const char c : value) {
    if (c == '\\' || c == '"' || c == '\n') text += '\\';
    text += c == '\n' ? 'n' : c;
  }
  return text + '"';
}

void Exposition::begin(std::string name, Type type, std::string_view help) {
  constexpr std::array kTypes{"counter", "gauge", "histogram"};
  name_ = std::move(name);
  heading_ =
      fmt::format("# HELP {0} {1}\n# TYPE {0} {2}\n", name_, help, kTypes[static_cast<std::size_t>(type)]);
}

void Exposition::add(std::string_view labels, double value, std::string_view suffix) {
  text_.append(std::exchange(heading_, {})).append(name_).append(suffix);
  if (!labels.empty()) text_.append("{").append(labels).append("}");
  text_ += fmt::format(" {}\n", value);
}

}  // namespace fairdisk::daemon
