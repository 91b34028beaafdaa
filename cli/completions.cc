#include <algorithm>
#include <filesystem>

#include "cli/syntax.h"
#include "core/base/error.h"
#include "core/config/keys.h"
#include "core/config/values.h"

namespace fairdisk::cli {
namespace {

using Parameter = Syntax::Parameter;
using Words = std::vector<std::string>;

// What the words before the last have settled.
struct Place {
  const Syntax* command = nullptr;
  std::size_t arguments = 0;
  const Parameter* awaiting_value = nullptr;
  config::RunDir run_dir = config::RunDir::standard();

  void pass(const std::string& word) {
    if (awaiting_value != nullptr) {
      if (awaiting_value->name == "--run-dir") run_dir = config::RunDir(word);
      awaiting_value = nullptr;
    } else if (word.starts_with('-')) {
      const auto option = std::ranges::find(command->parameters, word, &Parameter::name);
      if (option != command->parameters.end() && !option->value.empty()) awaiting_value = &*option;
    } else if (const auto below = std::ranges::find(command->commands, word, &Syntax::name);
               below != command->commands.end()) {
      command = &*below;
    } else {
      ++arguments;
    }
  }

  const Parameter* next_argument() const {
    std::size_t index = 0;
    for (const Parameter& parameter : command->parameters) {
      if (!parameter.is_option() && (index++ == arguments || parameter.repeats)) return &parameter;
    }
    return nullptr;
  }
};

// What we offer lands on a command line, and a file can have any name.
bool could_name_a_disk(const std::string& name) try {
  config::check_name(name);
  return true;
} catch (const UsageError&) {
  return false;
}

// From their sockets, so that a daemon that is busy or gone cannot hang the shell.
Words disk_names(const config::RunDir& run_dir) {
  Words names;
  std::error_code unreadable;
  for (const auto& entry : std::filesystem::directory_iterator(run_dir.disks(), unreadable)) {
    const std::string name = entry.path().stem();
    if (entry.path().extension() == ".sock" && could_name_a_disk(name)) names.push_back(name);
  }
  return names;
}

Words disk_keys() {
  Words keys;
  config::DiskSettings disk;
  for (const config::Key& key : config::section_of(disk, {}).keys)
    keys.push_back(std::string(key.name) + "=");
  return keys;
}

Words candidates(const Place& place, bool option) {
  if (place.awaiting_value != nullptr) return {};
  Words found;
  if (option) {
    found.emplace_back("--help");
    for (const Parameter& parameter : place.command->parameters) found.push_back(parameter.name);
    return found;
  }
  if (const Parameter* argument = place.next_argument()) {
    if (argument->name == "NAME") return disk_names(place.run_dir);
    if (argument->name == "SETTING") return disk_keys();
  }
  for (const Syntax& below : place.command->commands) found.push_back(below.name);
  return found;
}

}  // namespace

Words completions(const Syntax& program, std::span<const std::string> words) {
  if (words.empty()) return {};
  Place place{.command = &program};
  for (const std::string& word : words.first(words.size() - 1)) place.pass(word);
  Words found = candidates(place, words.back().starts_with('-'));
  std::erase_if(found, [&](const std::string& word) { return !word.starts_with(words.back()); });
  std::ranges::sort(found);
  return found;
}

}  // namespace fairdisk::cli
