#pragma once

#include <span>
#include <string>

#include "cli/top/text.h"
#include "cli/top/tree.h"

namespace fairdisk::cli::top {

// Used against due, on a bar that ends at `full`.
Line share_bar(double used, double due, double full, int width, const Glyphs& glyphs);

// Lays rows out in as many columns as the width allows.
class Table {
 public:
  Table(std::span<const Row> rows, int width, const Glyphs& glyphs);

  Line heading() const;
  Line line(const Row& row) const;

 private:
  Line name(const Row& row) const;
  int width_of_figures() const;
  int gap() const;

  const Glyphs& glyphs_;
  bool mounts_ = false;  // some disk has a file system whose fullness is known
  int detail_ = 0;
  int name_width_ = 0;
  int bar_width_ = 0;
  double full_bar_ = 0;  // in percent
};

}  // namespace fairdisk::cli::top
