// The kinds of value that a key can have. Each reads itself from a node, and shows itself as TOML.
#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <variant>
#include <vector>

#include "core/base/sizes.h"
#include "core/config/config.h"
#include "core/config/document.h"
#include "core/config/limits.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::config::kinds {

[[noreturn]] inline void refuse_type(const Node& node, std::string_view wanted) {
  throw UsageError(fmt::format("{} is of the wrong type; write {}", node.description, wanted));
}

inline const std::string& text_of(const Node& node, std::string_view wanted) {
  if (node.unquoted) return *node.unquoted;
  const auto* text = std::get_if<std::string>(&node.value);
  if (text == nullptr) refuse_type(node, wanted);
  return *text;
}

// What can be written with a unit can be written without one, and the parser of units judges both.
inline std::string amount_of(const Node& node, std::string_view wanted) {
  if (const auto* integer = std::get_if<std::int64_t>(&node.value)) return std::to_string(*integer);
  return text_of(node, wanted);
}

inline double number_of(const Node& node, std::string_view wanted) {
  if (const auto* integer = std::get_if<std::int64_t>(&node.value)) return static_cast<double>(*integer);
  const auto* real = std::get_if<double>(&node.value);
  if (real == nullptr) refuse_type(node, wanted);
  return *real;
}

inline bool says_max(const Node& node) {
  const auto* text = std::get_if<std::string>(&node.value);
  return text != nullptr && lower_case(trim_blanks(*text)) == "max";
}

inline double within(double number, double least, double most) {
  if (number >= least && number <= most) return number;  // which NaN is not
  throw UsageError(fmt::format("{} is out of range; use {} to {}", number, least, most));
}

struct Path {
  std::filesystem::path base;

  std::filesystem::path read(const Node& node) const {
    const std::string& text = text_of(node, "a path in quotes");
    if (text.empty() || text.find('\0') != std::string::npos) {
      throw UsageError(quote(text) + " is not a path; write one that is absolute, or relative to this file");
    }
    if (text == "~" || text.starts_with("~/") || text.starts_with('$')) {
      throw UsageError(quote(text) + " would not be expanded, as no shell reads it; write the path in full");
    }
    if (base.empty() && !text.starts_with('/')) {
      throw UsageError(quote(text) + " is a relative path; write it in full");
    }
    // Only "." can go: what ".." means depends on symbolic links.
    std::filesystem::path path;
    for (const auto& part : base / text) {
      if (!part.empty() && part != ".") path /= part;
    }
    return path;
  }
  static std::string show(const std::filesystem::path& path) { return toml_string(path.native()); }
};

struct Text {
  static std::string read(const Node& node) {
    const std::string& text = text_of(node, "text in quotes");
    if (text.find('\0') != std::string::npos) throw UsageError("there is a NUL character in it; remove that");
    return text;
  }
  static std::string show(const std::string& text) { return toml_string(text); }
};

struct RunDirPath {
  Path path;

  RunDir read(const Node& node) const { return RunDir(path.read(node)); }
  static std::string show(const RunDir& dir) { return Path::show(dir.path()); }
};

struct Size {
  std::uint64_t (*fit)(std::uint64_t bytes);

  // What is not from a file may be a program's, or the pool's. The commands check what is typed there.
  std::uint64_t read(const Node& node) const {
    const std::string text = amount_of(node, "a size in quotes, as in \"10GiB\"");
    if (!node.unquoted) check_size_has_unit(text);
    return fit(parse_size(text));
  }
  static std::string show(std::uint64_t bytes) { return toml_string(format_size(bytes)); }
};

struct Span {
  control::Duration least;
  control::Duration most;

  control::Duration read(const Node& node) const {
    const auto span = parse_duration(amount_of(node, "a duration in quotes, as in \"5ms\""));
    if (span >= least && span <= most) return span;
    throw UsageError(fmt::format("{} is out of range; use {} to {}", show(span), show(least), show(most)));
  }
  static std::string show(control::Duration span) { return toml_string(format_duration(span)); }
};

struct Percent {
  double most;
  double per_unit = 1;  // 100 for a field that holds a fraction

  double read(const Node& node) const {
    const auto* text = std::get_if<std::string>(&node.value);
    const double percent = text != nullptr ? parse_percent(*text) : number_of(node, "a percentage, as in 95");
    if (percent > 0 && percent < 1) {
      throw UsageError(fmt::format("{} is below 1%; write a percentage, such as {:g}, and not a fraction",
                                   percent, 100 * percent));
    }
    return within(percent, 1, most) / per_unit;
  }
  // Fewer digits than a double has, which hides the rounding of the division.
  std::string show(double value) const { return fmt::format("{:.15g}", value * per_unit); }
};

struct Iops {
  static double read(const Node& node) {
    const auto* text = std::get_if<std::string>(&node.value);
    return within(text != nullptr ? parse_count(*text) : number_of(node, "a number, as in 8000"), 1,
                  kHighestRate);
  }
  static std::string show(double rate) { return fmt::format("{}", rate); }
};

struct BytesPerSecond : Iops {
  static double read(const Node& node) {
    const auto* text = std::get_if<std::string>(&node.value);
    if (text == nullptr) return Iops::read(node);
    const std::string_view size =
        std::string_view(*text).substr(0, text->size() - (text->ends_with("/s") ? 2 : 0));
    return within(static_cast<double>(parse_size(size)), 1, kHighestRate);
  }
};

// Of the device's time. Below 1% it needs its sign, since 0.3 is more likely meant as 30%.
struct Part {
  double least;

  control::Share read(const Node& node) const {
    const auto* text = std::get_if<std::string>(&node.value);
    const double percent =
        text != nullptr ? parse_percent(*text) : number_of(node, "a percentage, as in \"30%\"");
    if (percent > 0 && percent < 1 && (text == nullptr || text->find('%') == std::string::npos)) {
      throw UsageError(
          fmt::format("{0} can be read in two ways; write \"{1:g}%\" or \"{0}%\"", percent, 100 * percent));
    }
    return control::Share(within(percent, least, 100) / 100);
  }
  static std::string show(control::Share share) {
    std::string digits = fmt::format("{:.10f}", 100 * share.count());
    digits.erase(digits.find_last_not_of('0') + 1);
    if (digits.ends_with('.')) digits.pop_back();
    return toml_string(digits + "%");
  }
};

// As in Docker and QEMU, 0 is no cap. So is "max", as in Linux's io.max.
template <typename Rate>
struct CapOn {
  static double read(const Node& node) {
    const auto* number = std::get_if<std::int64_t>(&node.value);
    return (number != nullptr && *number == 0) || says_max(node) ? 0 : Rate::read(node);
  }
  static std::optional<std::string> show(double rate) {
    return rate == 0 ? std::nullopt : std::optional(Rate::show(rate));
  }
};

struct Burst {
  static constexpr std::chrono::hours kLongest{24};  // more is a slip, such as a wrong unit

  static control::Duration read(const Node& node) { return Span{{}, kLongest}.read(node); }
  static std::optional<std::string> show(control::Duration span) {
    return span.count() == 0 ? std::nullopt : std::optional(Span::show(span));
  }
};

struct Whole {
  std::uint32_t least;
  std::uint32_t most;
  std::string_view example;

  std::uint32_t read(const Node& node) const {
    const auto* number = std::get_if<std::int64_t>(&node.value);
    if (number == nullptr) refuse_type(node, fmt::format("a whole number without quotes, as in {}", example));
    return static_cast<std::uint32_t>(within(static_cast<double>(*number), least, most));
  }
  static std::string show(std::uint32_t number) { return std::to_string(number); }
};

struct GroupName {
  static std::string read(const Node& node) {
    const std::string& name = text_of(node, "a group's name in quotes");
    check_name(name);
    return name;
  }
  static std::optional<std::string> show(const std::string& name) {
    return name.empty() ? std::nullopt : std::optional(toml_string(name));
  }
};

struct Flag {
  static bool read(const Node& node) {
    const auto* flag = std::get_if<bool>(&node.value);
    if (flag == nullptr) refuse_type(node, "true or false, without quotes");
    return *flag;
  }
  static std::string show(bool flag) { return flag ? "true" : "false"; }
};

struct Shared {
  static Sharing read(const Node& node) {
    if (const auto* flag = std::get_if<bool>(&node.value)) return *flag ? Sharing::write : Sharing::none;
    const auto* text = std::get_if<std::string>(&node.value);
    if (text == nullptr || lower_case(trim_blanks(*text)) != "read")
      refuse_type(node, R"(true or false, without quotes, or "read")");
    return Sharing::read;
  }
  static std::string show(Sharing sharing) {
    return sharing == Sharing::read ? toml_string("read") : Flag::show(sharing == Sharing::write);
  }
};

struct AccountName {
  Account (*find)(std::string_view text);
  std::string_view kind;

  // In a file, a name that the host lacks concerns only its disk: see check_on_host().
  Account read(const Node& node) const {
    Account account = find(amount_of(node, "a name in quotes, or a number"));
    if (node.unquoted) id_of(account, kind);
    return account;
  }
  static std::string show(const Account& account) { return toml_string(account.name); }
};

struct Mode {
  // A number counts as it was spelled: 660 and 0o660 are the same mode.
  static mode_t read(const Node& node) {
    const bool number = !node.unquoted && std::holds_alternative<std::int64_t>(node.value);
    return parse_mode(number ? node.description : text_of(node, "a mode in quotes, as in \"0660\""));
  }
  static std::string show(mode_t mode) { return fmt::format("\"{:04o}\"", mode); }
};

struct Address {
  static TcpAddress read(const Node& node) {
    return TcpAddress::parse(trim_blanks(amount_of(node, "a port, or \"ADDRESS:PORT\"")));
  }
  static std::string show(const TcpAddress& address) { return toml_string(address.text()); }
};

struct PoolUuid {
  static Uuid read(const Node& node) {
    const std::string& text = text_of(node, "a UUID in quotes");
    if (const auto uuid = Uuid::parse(lower_case(text))) return *uuid;
    throw UsageError(quote(text) + " is not a UUID; write 32 hexadecimal digits, grouped 8-4-4-4-12");
  }
  static std::string show(const Uuid& uuid) { return toml_string(uuid.text()); }
};

template <typename Enum>
struct Choice {
  std::vector<std::pair<std::string_view, Enum>> choices;

  Enum read(const Node& node) const {
    const std::string& text = text_of(node, "a word in quotes, as in " + quote(choices.front().first));
    const std::string given = lower_case(text);
    std::vector<std::string_view> names;
    for (const auto& [name, value] : choices) {
      if (given == name) return value;
      names.push_back(name);
    }
    throw UsageError(fmt::format("{} is unknown; {}", quote(text), suggest(text, names)));
  }
  std::string_view word(Enum value) const {
    return std::ranges::find(choices, value, &decltype(choices)::value_type::second)->first;
  }
  std::string show(Enum value) const { return toml_string(word(value)); }
};

}  // namespace fairdisk::config::kinds
