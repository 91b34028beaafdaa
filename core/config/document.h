// A TOML document as plain values, which keeps toml++ in one source file.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace fairdisk::config {

struct Node {
  using Table = std::vector<Node>;  // in the file's order

  std::string key;
  std::uint32_t line = 0;
  std::variant<std::monostate, Table, std::string, std::int64_t, double, bool>
      value;                            // empty for other types
  std::string description;              // `the string "a"`, `a list`
  std::optional<std::string> unquoted;  // the text, if it is not from a file and so has no sure type
};

// Bad syntax is a UsageError that names `file` and the line. So is text that is not UTF-8, without the line.
Node::Table parse_document(std::string_view text, std::string_view file);

// Spelled for a TOML file.
std::string toml_string(std::string_view text);
std::string toml_key(std::string_view name);  // a disk's or a group's

}  // namespace fairdisk::config
