#pragma once

#include <string>
#include <vector>

#include "cli/top/reading.h"
#include "cli/top/text.h"

namespace fairdisk::cli::top {

struct Arrangement {
  bool busiest_first = false;  // among siblings; otherwise by name
  bool fold_idle = false;      // idle siblings share one row
};

struct Row {
  std::string branches;
  std::string label;
  const Node* node = nullptr;  // null for those that are folded
};

// Each group is followed by what is in it. The rows point into the reading.
std::vector<Row> rows_of(const Reading& reading, Arrangement arrangement, const Glyphs& glyphs);

}  // namespace fairdisk::cli::top
