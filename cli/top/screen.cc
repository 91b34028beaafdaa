#include "cli/top/screen.h"

#include <poll.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <optional>

#define NCURSES_NOMACROS
#include <curses.h>

namespace fairdisk::cli::top {
namespace {

constexpr short kDefaultColour = -1;

struct Look {
  attr_t attributes;
  short colour = kDefaultColour;
};

// By Style, whose number is also that of its colour pair. The terminal's own palette suits its background.
constexpr std::array<Look, 9> kLooks{{{A_NORMAL},
                                      {A_BOLD},
                                      {A_DIM},
                                      {A_REVERSE},
                                      {A_NORMAL, COLOR_GREEN},
                                      {A_NORMAL, COLOR_CYAN},
                                      {A_NORMAL, COLOR_YELLOW},
                                      {A_NORMAL, COLOR_MAGENTA},
                                      {A_BOLD, COLOR_RED}}};

volatile std::sig_atomic_t told_to_end = 0;

bool start_colours() {
  const char* refusal = std::getenv("NO_COLOR");
  if ((refusal != nullptr && *refusal != '\0') || !has_colors()) return false;
  if (start_color() == ERR || use_default_colors() == ERR) return false;
  for (std::size_t pair = 1; pair < kLooks.size(); ++pair) {
    init_pair(static_cast<short>(pair), kLooks[pair].colour, kDefaultColour);
  }
  return true;
}

std::optional<Key> key_for(int code) {
  switch (code) {
    case KEY_UP:
    case 'k': return Key::up;
    case KEY_DOWN:
    case 'j': return Key::down;
    case KEY_PPAGE:
    case 'b': return Key::page_up;
    case KEY_NPAGE:
    case ' ': return Key::page_down;
    case KEY_HOME:
    case 'g': return Key::home;
    case KEY_END:
    case 'G': return Key::end;
    case 's': return Key::sort;
    case 'i': return Key::fold;
    case 'q': return Key::quit;
    default: return std::nullopt;
  }
}

}  // namespace

std::unique_ptr<Screen> Screen::open() {
  if (::isatty(STDIN_FILENO) == 0 || ::isatty(STDOUT_FILENO) == 0) return nullptr;
  SCREEN* terminal = newterm(nullptr, stdout, stdin);
  if (terminal == nullptr) return nullptr;
  auto opened = std::make_unique<Screen>(terminal);
  return tigetstr("cup") != nullptr ? std::move(opened) : nullptr;
}

Screen::Screen(screen* terminal) : terminal_(terminal), coloured_(start_colours()) {
  for (const int number : {SIGINT, SIGTERM, SIGQUIT}) std::signal(number, [](int) { told_to_end = 1; });
  cbreak();
  noecho();
  curs_set(0);
  keypad(stdscr, true);
  nodelay(stdscr, true);
}

Screen::~Screen() {
  endwin();
  delscreen(terminal_);
  for (const int number : {SIGINT, SIGTERM, SIGQUIT, SIGTSTP, SIGWINCH}) std::signal(number, SIG_DFL);
}

Size Screen::size() const { return {.width = COLS, .height = LINES}; }

void Screen::draw(const std::vector<Line>& lines) const {
  erase();
  for (std::size_t y = 0; y < lines.size(); ++y) {
    move(static_cast<int>(y), 0);
    for (const Span& span : lines[y]) {
      const auto style = static_cast<short>(span.style);
      attr_set(kLooks[style].attributes, coloured_ ? style : short{0}, nullptr);
      addstr(span.text.c_str());
    }
  }
  refresh();
}

// ncurses takes up a new size within getch().
std::vector<Key> Screen::keys(std::chrono::milliseconds timeout) const {
  pollfd input{STDIN_FILENO, POLLIN};
  ::poll(&input, 1, static_cast<int>(timeout.count()));
  if (told_to_end != 0 || (input.revents & ~POLLIN) != 0) return {Key::quit};
  std::vector<Key> pressed;
  for (int code = getch(); code != ERR; code = getch()) {
    if (const std::optional<Key> key = key_for(code)) pressed.push_back(*key);
  }
  return pressed;
}

}  // namespace fairdisk::cli::top
