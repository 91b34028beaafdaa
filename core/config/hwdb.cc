#include "core/config/hwdb.h"

#include <fmt/core.h>
#include <fnmatch.h>

#include <algorithm>
#include <array>

#include "core/base/text.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

constexpr std::string_view kSolutions = "IOCOST_SOLUTIONS";
constexpr std::string_view kDefaultSolution = "naive";

[[noreturn]] void refuse(std::uint32_t line, std::string_view problem) {
  throw UsageError(fmt::format("line {}: {}", line, problem));
}

bool is_property(std::string_view line) {
  const std::size_t end = line.find_first_not_of("ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_");
  return end != 0 && end != std::string_view::npos && line[end] == '=';
}

// Pasting changes the indentation, so lines are told apart by what they hold.
void add_line(std::vector<HwdbEntry>& entries, std::string_view line, std::uint32_t number) {
  if (is_property(line)) {
    if (entries.empty()) entries.emplace_back();
    const std::size_t equals = line.find('=');
    entries.back().properties[std::string(line.substr(0, equals))] = {std::string(line.substr(equals + 1)),
                                                                      number};
  } else if (line.find(':') != std::string_view::npos) {
    if (entries.empty() || !entries.back().properties.empty()) entries.emplace_back();
    entries.back().patterns.emplace_back(line);
  } else {
    refuse(number, quote(line) + " is neither a block:... pattern nor NAME=value; keep each on one line");
  }
}

bool is_about_iocost(const HwdbEntry& entry) {
  return std::ranges::any_of(entry.properties,
                             [](const auto& named) { return named.first.starts_with("IOCOST_"); });
}

// Entries are written with either word for the firmware, or without it.
bool matches(const std::string& pattern, const Drive& drive) {
  const std::string model = fmt::format("block::name:{}:", drive.name);
  const std::array keys{model, model + "fwrev:" + drive.firmware + ":",
                        model + "fwver:" + drive.firmware + ":"};
  return std::ranges::any_of(
      keys, [&](const std::string& key) { return ::fnmatch(pattern.c_str(), key.c_str(), 0) == 0; });
}

std::string key_for(std::string prefix, std::string_view solution) {
  for (const char c : solution)
    prefix += c == '-' ? '_' : static_cast<char>(c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c);
  return prefix;
}

template <typename Parse>
auto read_property(const HwdbEntry& entry, const char* prefix, std::string_view solution, Parse parse) {
  const std::string key = key_for(prefix, solution);
  const auto found = entry.properties.find(key);
  if (found == entry.properties.end()) {
    throw UsageError(fmt::format("the entry has no {}; add it, or choose another hwdb.solution", quote(key)));
  }
  try {
    return parse(found->second.value);
  } catch (const UsageError& error) {
    refuse(found->second.line, fmt::format("{}: {}", key, error.what()));
  }
}

std::string_view choose(const HwdbEntry& entry, std::string_view name) {
  if (!name.empty() && entry.properties.contains(key_for("IOCOST_MODEL_", name))) return name;
  const auto listed = entry.properties.find(kSolutions);
  const auto names =
      listed == entry.properties.end() ? std::vector<std::string_view>() : split_words(listed->second.value);
  if (names.empty()) throw UsageError(fmt::format("the entry lists no {}; paste all of it", kSolutions));
  const auto found = std::ranges::find(names, name.empty() ? kDefaultSolution : name);
  if (found != names.end()) return *found;
  if (name.empty()) return names.front();
  throw UsageError(fmt::format("the entry has no solution {}; {}", quote(name), suggest(name, names)));
}

// A pattern that the name matches, and that stays one line of a hwdb file.
std::string pattern_for(std::string name) {
  const auto special = [](char c) {
    return c < ' ' || c > '~' || std::string_view("*[]\\#").find(c) != std::string_view::npos;
  };
  std::ranges::replace_if(name, special, '?');
  return name;
}

}  // namespace

std::vector<HwdbEntry> parse_hwdb(std::string_view text) {
  text = without_bom(text);
  std::vector<HwdbEntry> entries;
  for (std::uint32_t number = 1; !text.empty(); ++number) {
    const std::string_view whole = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(whole.size() + 1, text.size()));
    const std::string_view line = trim_blanks(whole.substr(0, whole.find('#')));
    if (!line.empty()) add_line(entries, line, number);
  }
  std::erase_if(entries, [](const HwdbEntry& entry) { return !is_about_iocost(entry); });
  if (entries.empty())
    throw UsageError(fmt::format("there is no iocost entry in it; give one with {}", kSolutions));
  return entries;
}

HwdbEntry match_hwdb(const std::vector<HwdbEntry>& entries, const Drive& drive) {
  HwdbEntry merged;
  for (const HwdbEntry& entry : entries) {
    if (std::ranges::none_of(entry.patterns, [&](const auto& pattern) { return matches(pattern, drive); }))
      continue;
    for (const auto& [key, property] : entry.properties) merged.properties[key] = property;
  }
  if (!merged.properties.empty()) return merged;
  throw UsageError(
      fmt::format("no entry is for the drive {} with firmware {}; set hwdb.name, and hwdb.firmware if "
                  "its entry names one",
                  quote(drive.name), quote(drive.firmware)));
}

HwdbSolution hwdb_solution(const HwdbEntry& entry, std::string_view name) {
  const std::string_view chosen = choose(entry, name);
  return {read_property(entry, "IOCOST_MODEL_", chosen, parse_linux_model),
          read_property(entry, "IOCOST_QOS_", chosen, parse_linux_qos)};
}

std::string format_hwdb(const Drive& drive, const control::DeviceRates& rates, const control::Qos& qos,
                        KernelKeys keys) {
  return fmt::format("block:*:name:{}:*\n {}={}\n IOCOST_MODEL_NAIVE={}\n IOCOST_QOS_NAIVE={}\n",
                     drive.name.empty() ? "MODEL" : pattern_for(drive.name), kSolutions, kDefaultSolution,
                     linux_model_values(rates, keys), linux_qos_values(qos));
}

}  // namespace fairdisk::config
