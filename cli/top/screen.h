#pragma once

#include <chrono>
#include <memory>
#include <vector>

#include "cli/top/frame.h"

struct screen;

namespace fairdisk::cli::top {

// The terminal, through ncurses, which also gives it back on Ctrl-Z and follows its size. There is one at
// most.
class Screen {
 public:
  // Null unless standard input and output are a terminal whose cursor can be moved.
  static std::unique_ptr<Screen> open();

  explicit Screen(screen* terminal);
  Screen(const Screen&) = delete;
  Screen& operator=(const Screen&) = delete;
  ~Screen();

  Size size() const;
  void draw(const std::vector<Line>& lines) const;

  // Those pressed, after waiting that long for the first. A signal to end, or a hang-up, is Key::quit.
  std::vector<Key> keys(std::chrono::milliseconds timeout) const;

 private:
  screen* terminal_;
  bool coloured_;
};

}  // namespace fairdisk::cli::top
