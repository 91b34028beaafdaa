// Figures for people to read, to about three digits.
#pragma once

#include <string>

namespace fairdisk::cli {

std::string rough_size(double bytes);         // "512B", "1.5GiB"
std::string rough_time(double microseconds);  // "250us", "12.3ms"

}  // namespace fairdisk::cli
