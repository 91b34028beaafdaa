// Figures for people to read, to about three digits.
#pragma once

#include <chrono>
#include <string>

namespace fairdisk {

inline double microseconds(std::chrono::nanoseconds span) {
  return std::chrono::duration<double, std::micro>(span).count();
}

std::string rough_size(double bytes);         // "512B", "1.5GiB"
std::string rough_time(double microseconds);  // "250us", "12.3ms"
std::string rough_count(double count);        // "0.5", "250", "12.3k"
std::string rough_percent(double percent);    // "0.5%", "25%"

}  // namespace fairdisk
