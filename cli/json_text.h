#pragma once

#include <boost/json/value.hpp>
#include <string>

namespace fairdisk::cli {

// Indented, and with 62.5 where Boost.JSON writes 6.25E1. Fractions are rounded to six places.
std::string json_text(const boost::json::value& value);

}  // namespace fairdisk::cli
