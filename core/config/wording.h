// The parts that messages about a config are made of.
#pragma once

#include <string>
#include <string_view>
#include <vector>

namespace fairdisk::config {

// In quotes, fit for one line, and cut short if it is very long.
std::string quote(std::string_view text, char mark = '"');

std::string lower_case(std::string_view text);

// Blanks are spaces, tabs and line ends.
std::string_view trim_blanks(std::string_view text);
std::vector<std::string_view> split_words(std::string_view text);

// The known word of which `word` is a likely misspelling or the last part, or nothing.
std::string_view closest(std::string_view word, const std::vector<std::string_view>& known);

// `did you mean "weight"?`, or else `use "size", "weight" or "group"`.
std::string suggest(std::string_view word, const std::vector<std::string_view>& known);

}  // namespace fairdisk::config
