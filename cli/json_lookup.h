// Fields of the daemon's answers, by JSON pointer. An older daemon may lack any of them.
#pragma once

#include <boost/json/value.hpp>
#include <optional>
#include <string_view>

namespace fairdisk::cli {

inline const boost::json::value* field_at(const boost::json::value& in, std::string_view pointer) {
  boost::system::error_code missing;
  return in.find_pointer(pointer, missing);
}

inline std::optional<double> number_at(const boost::json::value& in, std::string_view pointer) {
  const boost::json::value* value = field_at(in, pointer);
  if (value == nullptr || !value->is_number()) return std::nullopt;
  return value->to_number<double>();
}

}  // namespace fairdisk::cli
