#pragma once

#include <boost/json/object.hpp>
#include <map>
#include <string>
#include <vector>

namespace fairdisk::cli {

// Each is KEY=VALUE. `options` are the flags that stand for keys. Throws UsageError.
boost::json::object parse_assignments(std::vector<std::string> assignments,
                                      const std::map<std::string, std::string>& options = {});

}  // namespace fairdisk::cli
