#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

namespace fairdisk::cli {

// `alignment` has a '<' or a '>' for each column but the last. An empty cell is a dash.
inline void print_columns(std::vector<std::vector<std::string>> rows, std::string_view alignment) {
  std::vector<std::size_t> widths(alignment.size());
  for (std::vector<std::string>& row : rows) {
    std::ranges::replace(row, "", "-");
    for (std::size_t i = 0; i < widths.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  for (const std::vector<std::string>& row : rows) {
    for (std::size_t i = 0; i < widths.size(); ++i) {
      fmt::print(fmt::runtime(alignment[i] == '<' ? "{:<{}}  " : "{:>{}}  "), row[i], widths[i]);
    }
    fmt::print("{}\n", row.back());
  }
}

}  // namespace fairdisk::cli
