#pragma once

#include <boost/json/value.hpp>
#include <optional>
#include <string>
#include <string_view>

namespace fairdisk::admin {

// Indented, and with 62.5 where Boost.JSON writes 6.25E1. Fractions are rounded to six places.
std::string json_text(const boost::json::value& value);

// Reads what the daemon has answered. A path in that can be any bytes.
boost::json::value parse_answer(std::string_view text, boost::json::storage_ptr memory = {});

// The body of a request. An empty one has no keys. Throws UsageError.
boost::json::object object_in(std::string_view body);

// The value of a key in such a body that is true, false or left out. Throws UsageError.
bool is_set(const boost::json::value& flag, std::string_view key);

inline boost::json::value name_or_null(const std::string& name) {
  return name.empty() ? boost::json::value() : boost::json::value(name);
}

// A field of such an answer, by JSON pointer. Nothing if it is null or absent, as a group's size is.
std::optional<double> number_at(const boost::json::value& in, std::string_view pointer);

// Likewise as printable text, which is empty for nothing. The items of a list are joined with commas.
std::string text_at(const boost::json::value& in, std::string_view pointer);

}  // namespace fairdisk::admin
