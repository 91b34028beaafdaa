#include "core/config/wording.h"

#include <algorithm>
#include <numeric>

#include "core/base/text.h"

namespace fairdisk::config {
namespace {

// Messages stay readable, whatever was pasted into the file.
constexpr std::size_t kLongestQuote = 100;
constexpr std::size_t kMostChoices = 12;

constexpr std::string_view kBlanks = " \t\r\n";

// The fewest insertions, deletions, changes and swaps of neighbours that turn `a` into `b`.
std::size_t edit_distance(std::string_view a, std::string_view b) {
  std::vector<std::size_t> older(b.size() + 1);
  std::vector<std::size_t> old(b.size() + 1);
  std::vector<std::size_t> row(b.size() + 1);
  std::iota(row.begin(), row.end(), 0);
  for (std::size_t i = 1; i <= a.size(); ++i) {
    older.swap(old);
    old.swap(row);
    row[0] = i;
    for (std::size_t j = 1; j <= b.size(); ++j) {
      row[j] = std::min({old[j] + 1, row[j - 1] + 1, old[j - 1] + (a[i - 1] == b[j - 1] ? 0 : 1)});
      const bool swapped = i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1];
      if (swapped) row[j] = std::min(row[j], older[j - 2] + 1);
    }
  }
  return row.back();
}

bool continues_a_character(char byte) { return (byte & 0xc0) == 0x80; }

}  // namespace

std::string quote(std::string_view text, char mark) {
  std::size_t length = std::min(text.size(), kLongestQuote);
  while (length < text.size() && continues_a_character(text[length])) ++length;
  return mark + printable(text.substr(0, length)) + (length < text.size() ? "..." : "") + mark;
}

std::string lower_case(std::string_view text) {
  std::string result(text);
  for (char& c : result) {
    if (c >= 'A' && c <= 'Z') c = static_cast<char>(c - 'A' + 'a');
  }
  return result;
}

std::string_view trim_blanks(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(kBlanks), text.size()));
  return text.substr(0, text.find_last_not_of(kBlanks) + 1);
}

std::vector<std::string_view> split_words(std::string_view text) {
  std::vector<std::string_view> words;
  for (text = trim_blanks(text); !text.empty(); text = trim_blanks(text.substr(words.back().size()))) {
    words.push_back(text.substr(0, text.find_first_of(kBlanks)));
  }
  return words;
}

std::string_view closest(std::string_view word, const std::vector<std::string_view>& known) {
  const std::string typed = lower_case(word.substr(0, kLongestQuote));
  std::string_view best;
  std::size_t too_far = typed.size() < 6 ? 2 : 3;  // two slips in a short word make it another word
  for (const std::string_view candidate : known) {
    const std::size_t distance = edit_distance(typed, lower_case(candidate));
    if (distance < too_far) {
      too_far = distance;
      best = candidate;
    }
  }
  if (!best.empty()) return best;
  const auto longer = std::ranges::find_if(
      known, [&](std::string_view candidate) { return candidate.ends_with("_" + typed); });
  return longer != known.end() ? *longer : best;
}

std::string suggest(std::string_view word, const std::vector<std::string_view>& known) {
  if (const auto match = closest(word, known); !match.empty()) return "did you mean " + quote(match) + "?";
  std::string text = "use ";
  for (std::size_t i = 0; i < known.size(); ++i) {
    if (i == kMostChoices) return text + " or another that is defined";
    if (i > 0) text += i + 1 == known.size() ? " or " : ", ";
    text += quote(known[i]);
  }
  return text;
}

}  // namespace fairdisk::config
