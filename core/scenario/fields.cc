#include "core/scenario/fields.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::scenario {
namespace {

using config::Node;

template <typename Type>
const Type& as(const Node& node, std::string_view wanted) {
  if (const auto* value = std::get_if<Type>(&node.value)) return *value;
  throw UsageError(fmt::format("{} is of the wrong type; write {}", node.description, wanted));
}

std::string amount_of(const Node& node, std::string_view wanted) {
  const auto* integer = std::get_if<std::int64_t>(&node.value);
  return integer != nullptr ? std::to_string(*integer) : as<std::string>(node, wanted);
}

template <typename Value, typename Show>
Value within(Value value, Value least, Value most, Show show) {
  if (value >= least && value <= most) return value;  // which NaN is not
  throw UsageError(fmt::format("{} is out of range; use {} to {}", show(value), show(least), show(most)));
}

constexpr auto kPlainly = [](auto number) { return number; };

}  // namespace

Fields::Fields(const Node& table, std::string path, config::Source& source)
    : table_(table), path_(std::move(path)), source_(source) {
  if (!path_.empty()) source_.lines[path_] = table.line;
  if (!std::holds_alternative<Node::Table>(table.value)) {
    throw source_.mistake(path_, table.description +
                                     " is of the wrong type; write a table, as [device] or "
                                     "[loads.NAME], with its keys on the lines below");
  }
  for (const Node& entry : entries()) source_.lines[path_of(entry.key)] = entry.line;
}

const Node* Fields::node(std::string_view key) {
  known_.push_back(key);
  const auto found = std::ranges::find(entries(), key, &Node::key);
  return found == entries().end() ? nullptr : &*found;
}

template <typename Read>
auto Fields::take(std::string_view key, Read read) -> std::optional<std::invoke_result_t<Read, const Node&>> {
  const Node* found = node(key);
  if (found == nullptr) return std::nullopt;
  try {
    return read(*found);
  } catch (const UsageError& error) {
    throw mistake(key, error.what());
  }
}

std::optional<std::string> Fields::text(std::string_view key) {
  return take(key, [](const Node& value) { return as<std::string>(value, "text in quotes"); });
}

std::optional<bool> Fields::flag(std::string_view key) {
  return take(key, [](const Node& value) { return as<bool>(value, "true or false, without quotes"); });
}

std::optional<double> Fields::number(std::string_view key, double least, double most) {
  return take(key, [&](const Node& value) {
    const auto* integer = std::get_if<std::int64_t>(&value.value);
    const double read =
        integer != nullptr ? static_cast<double>(*integer) : as<double>(value, "a number without quotes");
    return within(read, least, most, kPlainly);
  });
}

std::optional<int> Fields::whole(std::string_view key, int least, int most) {
  return take(key, [&](const Node& value) {
    const std::int64_t read = as<std::int64_t>(value, "a whole number without quotes");
    return static_cast<int>(within<std::int64_t>(read, least, most, kPlainly));
  });
}

std::optional<std::uint64_t> Fields::size(std::string_view key, std::uint64_t least, std::uint64_t most) {
  return take(key, [&](const Node& value) {
    std::string amount = amount_of(value, "a size in quotes, as in \"64KiB\"");
    if (key == "bps" && amount.ends_with("/s")) amount.resize(amount.size() - 2);
    return within(config::parse_size(amount), least, most, config::format_size);
  });
}

std::optional<control::Duration> Fields::span(std::string_view key, control::Duration least,
                                              control::Duration most) {
  return take(key, [&](const Node& value) {
    const auto read = config::parse_duration(amount_of(value, "a duration in quotes, as in \"10s\""));
    return within(read, least, most, config::format_duration);
  });
}

std::optional<std::size_t> Fields::choice(std::string_view key, const std::vector<std::string_view>& words) {
  return take(key, [&](const Node& value) {
    const auto& word = as<std::string>(value, "a word in quotes, as in " + config::quote(words.front()));
    const auto found = std::ranges::find(words, config::lower_case(word));
    if (found != words.end()) return static_cast<std::size_t>(found - words.begin());
    throw UsageError(fmt::format("{} is unknown; {}", config::quote(word), config::suggest(word, words)));
  });
}

std::optional<Fields> Fields::table(std::string_view key) {
  const Node* found = node(key);
  if (found == nullptr) return std::nullopt;
  return Fields(*found, path_of(key), source_);
}

std::vector<Fields> Fields::named_tables(std::string_view key) {
  std::vector<Fields> tables;
  const std::optional<Fields> parent = table(key);
  if (!parent) return tables;
  for (const Node& entry : parent->entries()) {
    try {
      config::check_name(entry.key);
    } catch (const UsageError& error) {
      throw UsageError(fmt::format("{}:{}: {}: {}", source_.file, entry.line, key, error.what()));
    }
    tables.emplace_back(entry, parent->path_of(entry.key), source_);
  }
  return tables;
}

void Fields::finish() const {
  for (const Node& entry : entries()) {
    if (std::ranges::find(known_, entry.key) != known_.end()) continue;
    throw UsageError(fmt::format("{}:{}: unknown key {}{}; {}", source_.file, entry.line,
                                 config::quote(entry.key), path_.empty() ? "" : " in [" + path_ + "]",
                                 config::suggest(entry.key, known_)));
  }
}

UsageError Fields::mistake(std::string_view key, std::string_view problem) const {
  return source_.mistake(path_of(key), problem);
}

std::string Fields::path_of(std::string_view key) const {
  return path_.empty() ? std::string(key) : fmt::format("{}.{}", path_, key);
}

}  // namespace fairdisk::scenario
