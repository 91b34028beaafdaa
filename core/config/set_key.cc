#include "core/config/set_key.h"

#include <fmt/core.h>

#include <charconv>

#include "core/config/keys.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

template <typename Number>
bool read_number(std::string_view text, Node& node) {
  Number number{};
  const auto [end, error] = std::from_chars(text.begin(), text.end(), number);
  if (error != std::errc() || end != text.end()) return false;
  node.value = number;
  return true;
}

// Without quotes, 200 can be a weight or a group's name. So the node is both.
Node node_from(std::string_view text) {
  Node node{.value = std::string(text), .description = quote(text), .unquoted = std::string(text)};
  const std::string word = lower_case(trim_blanks(text));
  if (word == "true" || word == "yes" || word == "on") {
    node.value = true;
  } else if (word == "false" || word == "no" || word == "off") {
    node.value = false;
  } else if (!read_number<std::int64_t>(word, node)) {
    read_number<double>(word, node);
  }
  return node;
}

const Key& known_key(const Section& section, std::string_view name) {
  std::vector<std::string_view> known;
  for (const Key& key : section.keys) {
    if (key.name == name) return key;
    known.push_back(key.name);
  }
  throw UsageError(fmt::format("unknown key {} for {}; {}", quote(name), section.name, suggest(name, known)));
}

template <typename Item>
void set(Item& item, std::string_view name, std::string_view text) {
  const Section section = section_of(item);
  const Key& key = known_key(section, name);
  if (text.empty()) return key.clear();
  try {
    key.read(node_from(text));
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("{}: {}", name, error.what()));
  }
}

std::map<std::string, std::string> as_typed(const Section& section) {
  std::map<std::string, std::string> keys;
  for (const Key& key : section.keys) {
    const std::optional<std::string> shown = key.show();
    if (!shown) continue;
    keys.emplace(key.name, shown->starts_with('"')
                               ? std::get<std::string>(parse_document("key = " + *shown, "").at(0).value)
                               : *shown);
  }
  return keys;
}

}  // namespace

std::map<std::string, std::string> keys_of(DiskSettings disk) { return as_typed(section_of(disk)); }
std::map<std::string, std::string> keys_of(GroupSettings group) { return as_typed(section_of(group)); }

void set_key(DiskSettings& disk, std::string_view key, std::string_view text) { set(disk, key, text); }
void set_key(GroupSettings& group, std::string_view key, std::string_view text) { set(group, key, text); }

}  // namespace fairdisk::config
