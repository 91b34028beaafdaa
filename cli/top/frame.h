// From a reading to the lines of a frame. Nothing here touches a terminal.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "cli/top/reading.h"
#include "cli/top/text.h"
#include "cli/top/tree.h"

namespace fairdisk::cli::top {

// Every row, with nothing to press.
std::string plain_frame(const Reading& reading, int width, const Glyphs& glyphs);

struct Size {
  int width = 0;
  int height = 0;

  bool operator==(const Size&) const = default;
};

enum class Key : std::uint8_t { up, down, page_up, page_down, home, end, sort, fold, quit };

// What one user sees on a screen.
class View {
 public:
  // If the tree does not fit, it starts out with the busiest first and the idle folded.
  View(Reading reading, Size size, const Glyphs& glyphs);
  View(const View&) = delete;  // its rows point into its reading
  View& operator=(const View&) = delete;

  void update(Reading reading);
  void fail(std::string trouble);  // the last reading stays, faint, until there is another
  void resize(Size size);
  void press(Key key);

  std::vector<Line> frame() const;  // it fills the size, and no line is wider

 private:
  void arrange();
  int page() const;
  Line footer() const;

  Reading reading_;
  std::string trouble_;
  Size size_;
  const Glyphs& glyphs_;
  Arrangement arrangement_;
  std::vector<Row> rows_;
  int scrolled_ = 0;  // rows
};

}  // namespace fairdisk::cli::top
