#include "core/config/document.h"

#include <fmt/core.h>
#include <toml++/toml.h>

#include <algorithm>
#include <sstream>

#include "core/base/error.h"
#include "core/base/text.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

// No setting lies deeper than disks.NAME.KEY. What does is refused without a look inside.
constexpr int kDeepestKey = 3;

// The parser goes down a dotted key by recursion, and has no bound of its own.
constexpr int kMostKeyParts = 32;

Node::Table convert(const toml::table& table, int depth);

void convert_value(const toml::node& from, Node& to, int depth) {
  if (const auto* table = from.as_table()) {
    to.value = depth < kDeepestKey ? convert(*table, depth + 1) : Node::Table();
    to.description = "a table";
  } else if (const auto* text = from.as_string()) {
    to.value = text->get();
    to.description = "the string " + quote(text->get());
  } else if (const auto* integer = from.as_integer()) {
    to.value = integer->get();
    const bool octal = integer->flags() == toml::value_flags::format_as_octal;
    to.description = octal ? fmt::format("0o{:03o}", integer->get()) : std::to_string(integer->get());
  } else if (const auto* real = from.as_floating_point()) {
    to.value = real->get();
    to.description = fmt::format("{:#}", real->get());
  } else if (const auto* boolean = from.as_boolean()) {
    to.value = boolean->get();
    to.description = boolean->get() ? "true" : "false";
  } else {
    to.description = from.is_array() ? "a list" : "a date or time";
  }
}

Node::Table convert(const toml::table& table, int depth) {
  std::vector<std::pair<const toml::key*, const toml::node*>> entries;
  for (const auto& [key, value] : table) entries.emplace_back(&key, &value);
  std::ranges::sort(entries,
                    [](auto a, auto b) { return a.first->source().begin < b.first->source().begin; });

  Node::Table nodes;
  for (const auto& [key, value] : entries) {
    nodes.push_back({.key = std::string(key->str()), .line = key->source().begin.line});
    convert_value(*value, nodes.back(), depth);
  }
  return nodes;
}

std::string_view line_of(std::string_view text, std::uint32_t number) {
  for (; number > 1 && text.find('\n') != std::string_view::npos; --number) {
    text.remove_prefix(text.find('\n') + 1);
  }
  return trim_blanks(text.substr(0, text.find('\n')));
}

// The parser says what it expected. This guesses at what the writer did.
std::string_view remedy_for(std::string_view line, std::string_view complaint) {
  const auto has = [&](std::string_view part) { return line.find(part) != std::string_view::npos; };
  if (complaint.find("redefine") != std::string_view::npos) return "write each key and table only once";
  if (has("\r")) return "save the file with LF or CRLF line ends";
  if (has("\u201c") || has("\u201d") || has("\u2018") || has("\u2019")) {
    return "replace the curly quotes with straight ones";
  }
  if (has("\u00a0") || has("\u202f") || has("\u200b") || has("\ufeff")) {
    return "type the line again: it has a no-break space or an invisible character";
  }
  if (has("```")) return "remove this line: it is Markdown that was copied with the example";
  if (!has("=")) return "a line is `key = value`, `[table]` or `# comment`";
  if (has("\\")) return "put text with backslashes in single quotes";
  if (has("\"") || has("'")) return "write one `key = \"value\"` a line, and start comments with #";
  if (trim_blanks(line.substr(0, line.find('='))).ends_with("mode"))
    return "put it in quotes, as in \"0660\"";
  return "write numbers in plain digits, and put text and values with units in quotes, as in \"10GiB\"";
}

// Where the string that begins at `start` ends.
std::size_t string_end(std::string_view text, std::size_t start) {
  const char mark = text[start];
  const bool triple = text.substr(start, 3) == std::string(3, mark);
  const std::string_view closer = text.substr(start, triple ? 3 : 1);
  std::size_t at = start + closer.size();
  while (at < text.size() && !text.substr(at).starts_with(closer))
    at += mark == '"' && text[at] == '\\' ? 2 : 1;
  return std::min(triple ? text.find_first_not_of(mark, at) : at + 1, text.size());
}

void check_key_lengths(std::string_view text, std::string_view file) {
  int parts = 1;
  for (std::size_t at = 0; at < text.size();) {
    const char c = text[at];
    if (c == '\n' || c == '=' || c == ',') parts = 1;
    if (c == '.' && ++parts > kMostKeyParts) {
      throw UsageError(fmt::format("{}:{}: a key has over {} dotted parts; no setting has more than {}", file,
                                   std::ranges::count(text.substr(0, at), '\n') + 1, kMostKeyParts,
                                   kDeepestKey));
    }
    if (c == '"' || c == '\'') {
      at = string_end(text, at);
    } else {
      at = c == '#' ? text.find('\n', at) : at + 1;
    }
  }
}

// With strings in double quotes, on one line.
std::string spelled(const toml::node& node) {
  std::ostringstream text;
  text << toml::toml_formatter(node, toml::format_flags::allow_unicode_strings);
  return text.str();
}

}  // namespace

Node::Table parse_document(std::string_view text, std::string_view file) {
  check_key_lengths(text, file);
  try {
    return convert(toml::parse(text), 1);
  } catch (const toml::parse_error& error) {
    if (error.description().find("utf-8") != std::string_view::npos) {
      throw UsageError(fmt::format("{}: this is not UTF-8 text; save the file as UTF-8", file));
    }
    const std::uint32_t number = error.source().begin.line;
    const std::string_view line = line_of(without_bom(text), number);
    throw UsageError(fmt::format("{}:{}: cannot read {}; {} ({})", file, number, quote(line, '`'),
                                 remedy_for(line, error.description()), printable(error.description())));
  }
}

std::string toml_string(std::string_view text) { return spelled(toml::value<std::string>(text)); }

std::string toml_key(std::string_view name) {
  const std::string line = spelled(toml::table{{name, 0}});
  return line.substr(0, line.rfind(" = "));
}

}  // namespace fairdisk::config
