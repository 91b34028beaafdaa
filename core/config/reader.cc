#include "core/config/reader.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/config/keys.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

const Key* find_key(const Section& section, std::string_view name) {
  const auto found = std::ranges::find(section.keys, name, &Key::name);
  return found != section.keys.end() ? &*found : nullptr;
}

// `model = "..."` is short for `model.linux = "..."`. Gives that key, or nothing if there is no such form.
std::string_view key_for_string(const Node& node) {
  const auto* text = std::get_if<std::string>(&node.value);
  if (text == nullptr) return {};
  const bool has_values = text->find('=') != std::string::npos;
  if (node.key == "hwdb") return has_values ? "text" : "file";
  return has_values && (node.key == "model" || node.key == "qos") ? "linux" : "";
}

class Reader {
 public:
  explicit Reader(Config& config) : config_(config), sections_(sections_of(config)) {}

  void read(const Node::Table& document) {
    for (const Node& node : document) {
      const auto section =
          std::ranges::find(sections_.begin() + 1, sections_.end(), node.key, &Section::name);
      if (section != sections_.end()) {
        read_section(node, *section);
      } else if (node.key == kGroups) {
        read_named(node, config_.groups);
      } else if (node.key == kDisks) {
        read_named(node, config_.disks);
      } else {
        read_key(node, sections_.front(), "");
      }
    }
  }

 private:
  void read_section(const Node& node, const Section& section) {
    Node inner = node;
    inner.key = key_for_string(node);
    if (inner.key.empty()) return read_table(node, section, node.key);
    config_.source.lines[node.key] = node.line;
    read_key(inner, section, node.key);
  }

  template <typename Item>
  void read_named(const Node& parent, std::vector<Item>& items) {
    for (const Node& node : open_table(parent, parent.key, parent.key + ".NAME")) {
      try {
        check_name(node.key);
      } catch (const UsageError& error) {
        refuse(node, fmt::format("{}: {}", parent.key, error.what()));
      }
      Item item{.name = node.key};
      const Section section = keys_of(item);
      if (find_key(section, node.key) != nullptr && !std::holds_alternative<Node::Table>(node.value)) {
        refuse(node, fmt::format("{0}.{1}: there is no name; put it under [{0}.NAME]", parent.key, node.key));
      }
      read_table(node, section, parent.key + "." + node.key);
      items.push_back(item);
    }
  }

  static Section keys_of(GroupSettings& group) { return section_of(group); }
  Section keys_of(DiskSettings& disk) const { return section_of(disk, config_.source.directory()); }

  void read_table(const Node& table, const Section& section, const std::string& path) {
    for (const Node& node : open_table(table, path, path)) read_key(node, section, path);
  }

  const Node::Table& open_table(const Node& node, const std::string& path, std::string_view heading) {
    config_.source.lines[path] = node.line;
    if (const auto* table = std::get_if<Node::Table>(&node.value)) return *table;
    refuse(node,
           fmt::format("{}: {} is of the wrong type; write a table, as [{}] with its keys on the lines below",
                       path, node.description, heading));
  }

  void read_key(const Node& node, const Section& section, const std::string& table) {
    const std::string path = table.empty() ? node.key : table + "." + node.key;
    const Key* key = find_key(section, node.key);
    if (key == nullptr) {
      refuse(node,
             fmt::format("unknown key {}{}; {}", quote(node.key), table.empty() ? "" : " in [" + table + "]",
                         remedy_for_unknown(node, section, table)));
    }
    config_.source.lines[path] = node.line;
    try {
      key->read(node);
    } catch (const UsageError& error) {
      throw config_.source.mistake(path, error.what());
    }
  }

  std::string remedy_for_unknown(const Node& node, const Section& section, const std::string& table) const {
    const std::vector<std::string_view> known = names_in(section);
    if (std::holds_alternative<Node::Table>(node.value) && !table.empty() &&
        std::ranges::count(sections_, node.key, &Section::name) > 0) {
      return "move the line up, above the first table";
    }
    if (!closest(node.key, known).empty()) return suggest(node.key, known);
    if (section.name == "model" && node.key == "path") return "did you mean \"plugin\"?";
    if (section.name == "hwdb" && node.key == "path") return "did you mean \"file\"?";
    if (section.name == kDisks && node.key == "parent") return "did you mean \"group\"?";
    if (section.name == kGroups && node.key == "group") return "did you mean \"parent\"?";
    if ((section.name == kDisks || section.name == kGroups) &&
        std::holds_alternative<Node::Table>(node.value)) {
      const std::string name = table.substr(section.name.size() + 1) + "." + node.key;
      return fmt::format("tables do not nest here, and a name with a dot needs quotes: [{}.{}]", section.name,
                         quote(name));
    }
    for (const Section& home : sections_) {
      if (home.name == node.key && !key_for_string(node).empty()) {
        return fmt::format("move it above the first table, or write it under [{}] as {} = \"...\"", home.name,
                           key_for_string(node));
      }
      if (find_key(home, node.key) == nullptr) continue;
      return home.name.empty() ? "move it to the top of the file, above the first table"
                               : fmt::format("it is a key of [{}]; move it there", home.name);
    }
    return suggest(node.key, known);
  }

  std::vector<std::string_view> names_in(const Section& section) const {
    std::vector<std::string_view> names(section.keys.size());
    std::ranges::transform(section.keys, names.begin(), &Key::name);
    if (section.name.empty()) {
      for (std::size_t i = 1; i < sections_.size(); ++i) names.push_back(sections_[i].name);
      names.insert(names.end(), {kGroups, kDisks});
    }
    return names;
  }

  [[noreturn]] void refuse(const Node& node, std::string_view message) const {
    throw UsageError(fmt::format("{}:{}: {}", config_.source.file, node.line, message));
  }

  Config& config_;
  std::vector<Section> sections_;
};

}  // namespace

void read_keys(const Node::Table& document, Config& config) { Reader(config).read(document); }

}  // namespace fairdisk::config
