#pragma once

#include <boost/json/value.hpp>
#include <string>

namespace fairdisk::cli {

// Indented, and with 62.5 where Boost.JSON writes 6.25E1. Fractions are rounded to six places.
std::string json_text(const boost::json::value& value);

inline boost::json::value name_or_null(const std::string& name) {
  return name.empty() ? boost::json::value() : boost::json::value(name);
}

}  // namespace fairdisk::cli
