#include "cli/top/text.h"

#include <algorithm>

namespace fairdisk::cli::top {
namespace {

bool begins_character(char byte) { return (byte & 0xc0) != 0x80; }

}  // namespace

int width_of(std::string_view text) {
  return static_cast<int>(std::ranges::count_if(text, begins_character));
}

int width_of(const Line& line) {
  int width = 0;
  for (const Span& span : line) width += width_of(span.text);
  return width;
}

std::string_view first(std::string_view text, int width) {
  for (std::size_t at = 0; at < text.size(); ++at) {
    if (begins_character(text[at]) && width-- <= 0) return text.substr(0, at);
  }
  return text;
}

std::string_view last(std::string_view text, int width) {
  return text.substr(first(text, width_of(text) - width).size());
}

std::string repeated(std::string_view text, int times) {
  std::string result;
  for (; times > 0; --times) result += text;
  return result;
}

std::string shortened(std::string_view text, int width, const Glyphs& glyphs) {
  if (width_of(text) <= width) return std::string(text);
  const int tail = (width - 1) / 2;
  return std::string(first(text, width - 1 - tail)).append(glyphs.ellipsis).append(last(text, tail));
}

void append(Line& line, const Line& more) { line.insert(line.end(), more.begin(), more.end()); }

Line clipped(const Line& line, int width) {
  Line result;
  for (const Span& span : line) {
    result.push_back({std::string(first(span.text, width)), span.style});
    width -= width_of(span.text);
  }
  return result;
}

std::string plain_text(const Line& line) {
  std::string text;
  for (const Span& span : line) text += span.text;
  return text.erase(text.find_last_not_of(' ') + 1);
}

}  // namespace fairdisk::cli::top
