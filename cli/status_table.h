#pragma once

#include <string>
#include <string_view>

namespace fairdisk::cli {

// The gist of an answer to GET /status, for people: the pool, and then the tree of groups and disks.
std::string status_table(std::string_view status_json);

}  // namespace fairdisk::cli
