// Styled text, apart from any terminal.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace fairdisk::cli::top {

enum class Style : std::uint8_t { plain, strong, faint, heading, green, cyan, yellow, magenta, red };

struct Span {
  std::string text;  // UTF-8
  Style style = Style::plain;
};

using Line = std::vector<Span>;

// What is drawn beside letters and digits. Each has a meaning without colour too.
struct Glyphs {
  const char* used;
  const char* unused;
  const char* borrowed;
  const char* track;
  const char* branch;
  const char* last_branch;
  const char* trunk;
  const char* ellipsis;
};

inline constexpr Glyphs kUnicode{"■", "□", "+", "·", "├─ ", "└─ ", "│  ", "…"};
inline constexpr Glyphs kAscii{"#", "-", "+", ".", "|- ", "`- ", "|  ", "~"};

// In characters, each of which is taken to fill one cell.
int width_of(std::string_view text);
int width_of(const Line& line);
std::string_view first(std::string_view text, int width);
std::string_view last(std::string_view text, int width);

std::string repeated(std::string_view text, int times);

// Without its middle, if it is too wide. Names that programs make up often differ only at the end.
std::string shortened(std::string_view text, int width, const Glyphs& glyphs);

void append(Line& line, const Line& more);
Line clipped(const Line& line, int width);
std::string plain_text(const Line& line);  // without blanks at its end

}  // namespace fairdisk::cli::top
