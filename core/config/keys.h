// The one list of a config's keys. Reading, suggestions, printing and the test of the docs all follow it.
#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/config/config.h"
#include "core/config/document.h"

namespace fairdisk::config {

// A key, bound to the field that holds its value.
struct Key {
  std::string_view name;
  std::function<void(const Node&)> read;             // a UsageError says what is wrong, but not where
  std::function<std::optional<std::string>()> show;  // as TOML; nothing when the key is not set
  std::function<void()> clear;                       // restores the default
  std::string_view if_unset;                         // what happens then
  bool volume_option =
      false;  // whoever may create a volume may set it, and not only the host's administrator
};

struct Section {
  std::string_view name;  // empty for the top of the file
  std::vector<Key> keys;
};

inline constexpr std::string_view kGroups = "groups";
inline constexpr std::string_view kDisks = "disks";

// These refer to their argument, which must stay where it is. The top of the file is the first section.
std::vector<Section> sections_of(Config& config);
Section section_of(GroupSettings& group);
Section section_of(DiskSettings& disk,
                   const std::filesystem::path& base = {});  // without one, paths must be absolute

// As the config spells them.
std::string_view name_of(FileSystem type);
std::string_view name_of(Transport transport);
std::string_view name_of(ModelKind kind);
std::string_view name_of(control::PolicyKind policy);

}  // namespace fairdisk::config
