#include "cli/assignments.h"

#include <fmt/core.h>

#include "core/base/error.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

// The daemon takes a bare number for bytes.
void check_typed_size(std::string_view text) try {
  if (!text.empty()) config::check_size_has_unit(text.substr(text.starts_with('+') ? 1 : 0));
} catch (const UsageError& error) {
  throw UsageError(fmt::format("size: {}", error.what()));
}

}  // namespace

boost::json::object parse_assignments(std::vector<std::string> assignments,
                                      const std::map<std::string, std::string>& options) {
  for (const auto& [key, value] : options) assignments.push_back(fmt::format("{}={}", key, value));
  boost::json::object keys;
  for (const std::string_view assignment : assignments) {
    const std::size_t sign = assignment.find('=');
    if (sign == std::string_view::npos) {
      throw UsageError(config::quote(assignment) +
                       " is not KEY=VALUE; write it like weight=200, without spaces");
    }
    if (!keys.emplace(assignment.substr(0, sign), assignment.substr(sign + 1)).second) {
      throw UsageError(config::quote(assignment.substr(0, sign)) + " is given twice; leave one out");
    }
  }
  if (const boost::json::value* size = keys.if_contains("size")) check_typed_size(size->get_string());
  return keys;
}

}  // namespace fairdisk::cli
