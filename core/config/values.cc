#include "core/config/values.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <limits>
#include <optional>
#include <ranges>
#include <span>

#include "core/base/error.h"
#include "core/base/sizes.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

constexpr std::uint64_t kSector = 512;
constexpr std::string_view kDigits = "0123456789";

// Sizes end up in an off_t, and durations in a signed count of nanoseconds.
constexpr std::uint64_t kLargest = std::numeric_limits<std::int64_t>::max();

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

// Largest first, as they are printed.
constexpr auto kSizeUnits = std::to_array<Unit>({{"EiB", kTiB* kMiB},
                                                 {"PiB", kTiB* kKiB},
                                                 {"TiB", kTiB},
                                                 {"GiB", kGiB},
                                                 {"MiB", kMiB},
                                                 {"KiB", kKiB},
                                                 {"B", 1}});
constexpr std::uint64_t kSecond = 1'000'000'000;
constexpr auto kTimeUnits = std::to_array<Unit>({{"h", 3600 * kSecond},
                                                 {"min", 60 * kSecond},
                                                 {"s", kSecond},
                                                 {"ms", 1'000'000},
                                                 {"us", 1000},
                                                 {"ns", 1}});

// Other spellings of those, each with the one it stands for. Micro has two code points.
constexpr auto kTimeSpellings =
    std::to_array<std::pair<std::string_view, std::string_view>>({{"hr", "h"},
                                                                  {"hour", "h"},
                                                                  {"hours", "h"},
                                                                  {"m", "min"},
                                                                  {"mins", "min"},
                                                                  {"minute", "min"},
                                                                  {"minutes", "min"},
                                                                  {"sec", "s"},
                                                                  {"secs", "s"},
                                                                  {"second", "s"},
                                                                  {"seconds", "s"},
                                                                  {"msec", "ms"},
                                                                  {"usec", "us"},
                                                                  {"\u00b5s", "us"},
                                                                  {"\u03bcs", "us"},
                                                                  {"nsec", "ns"}});

// A number as it was written: "1.5 GiB" is {"1", "5", "gib"}.
struct Amount {
  std::string_view whole;
  std::string_view fraction;
  std::string unit;
};

// Text pasted from a web page brings no-break spaces with it, and a script saved with CRLF its CR.
std::string_view trim(std::string_view text) {
  for (std::size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view space : {" ", "\t", "\r", "\u00a0", "\u202f"}) {
      if (text.starts_with(space)) text.remove_prefix(space.size());
      if (text.ends_with(space)) text.remove_suffix(space.size());
    }
  }
  return text;
}

std::string_view take_digits(std::string_view& text) {
  const std::string_view digits = text.substr(0, text.find_first_not_of(kDigits));
  text.remove_prefix(digits.size());
  return digits;
}

[[noreturn]] void refuse(std::string_view text, std::string_view problem) {
  throw UsageError(fmt::format("{} {}", quote(text), problem));
}

Amount split(std::string_view text, std::string_view unreadable) {
  std::string_view rest = trim(text);
  if (rest.starts_with('-')) refuse(text, "is negative; leave out the minus sign");
  Amount amount{.whole = take_digits(rest)};
  if (rest.starts_with('.')) {
    rest.remove_prefix(1);
    amount.fraction = take_digits(rest);
  }
  if (amount.whole.empty() && amount.fraction.empty()) refuse(text, unreadable);
  if (rest.starts_with(',')) {
    refuse(text, "has a comma, which can be read in two ways; write thousands as 1500 and fractions as 1.5");
  }
  amount.unit = lower_case(trim(rest));
  return amount;
}

// Exact, but for rounding down to a whole byte or nanosecond. Nothing if the result is too large.
std::optional<std::uint64_t> scale(const Amount& amount, std::uint64_t factor) {
  std::uint64_t total = 0;
  for (const char digit : std::views::reverse(amount.fraction)) {
    total = (total + (digit - '0') * factor) / 10;  // below 10 * 2^60
  }
  std::uint64_t whole = 0;
  const auto parsed = std::from_chars(amount.whole.begin(), amount.whole.end(), whole);
  if (parsed.ec == std::errc::result_out_of_range || whole > (kLargest - total) / factor) return std::nullopt;
  return total + whole * factor;
}

// As in dd and truncate: K, Ki and KiB are 1024, and KB is 1000.
std::optional<std::uint64_t> size_factor(std::string_view unit) {
  if (unit.empty() || unit == "b" || unit == "byte" || unit == "bytes") return 1;
  const std::size_t power = std::string_view("kmgtpe").find(unit.front());
  const std::string_view rest = unit.substr(1);
  const bool binary = rest.empty() || rest == "i" || rest == "ib";
  if (power == std::string_view::npos || (!binary && rest != "b")) return std::nullopt;
  std::uint64_t factor = 1;
  for (std::size_t i = 0; i <= power; ++i) factor *= binary ? kKiB : 1000;
  return factor;
}

std::optional<std::uint64_t> time_factor(std::string_view unit) {
  for (const auto& [spelling, name] : kTimeSpellings) {
    if (unit == spelling) unit = name;
  }
  const auto* found = std::ranges::find(kTimeUnits, unit, &Unit::name);
  return found != kTimeUnits.end() ? std::optional(found->factor) : std::nullopt;
}

// The last of the units is 1, so one always divides.
std::string in_largest_unit(std::uint64_t count, std::span<const Unit> units) {
  const auto unit = std::ranges::find_if(units, [&](const Unit& u) { return count % u.factor == 0; });
  return fmt::format("{}{}", count / unit->factor, unit->name);
}

bool fit_for_name(char c) {
  const bool letter = (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
  return letter || (c >= '0' && c <= '9') || c == '_' || c == '-' || c == '.';
}

}  // namespace

std::uint64_t parse_size(std::string_view text) {
  constexpr std::string_view kUnreadable =
      "is not a size; write a number and KiB, MiB, GiB or TiB, as in \"10GiB\"";
  const Amount amount = split(text, kUnreadable);
  const auto factor = size_factor(amount.unit);
  if (!factor) refuse(text, kUnreadable);
  if (*factor == 1 && !amount.fraction.empty()) {
    refuse(text, "is not a whole number of bytes; leave out the point, or add a unit such as GiB");
  }
  const auto bytes = scale(amount, *factor);
  if (!bytes) refuse(text, "is too large; a size must be below 8EiB");
  return *bytes;
}

control::Duration parse_duration(std::string_view text) {
  constexpr std::string_view kUnreadable =
      "is not a duration; write a number and us, ms, s, min or h, as in \"5ms\"";
  const Amount amount = split(text, kUnreadable);
  if (amount.unit.empty()) {
    if (scale(amount, kSecond) == 0) return {};
    refuse(text, fmt::format("has no unit; write \"{0}us\", \"{0}ms\" or \"{0}s\"", trim(text)));
  }
  const auto factor = time_factor(amount.unit);
  if (!factor) refuse(text, kUnreadable);
  const auto nanoseconds = scale(amount, *factor);
  if (!nanoseconds) refuse(text, "is too long; a duration must be below 292 years");
  return control::Duration(*nanoseconds);
}

double parse_count(std::string_view text) {
  constexpr std::string_view kUnreadable = "is not a number; write it as in 8000 or \"8k\"";
  const Amount amount = split(text, kUnreadable);
  if (!amount.unit.empty() && amount.unit != "k" && amount.unit != "m") refuse(text, kUnreadable);
  const auto count = scale(amount, amount.unit.empty() ? 1 : amount.unit == "k" ? 1000 : 1'000'000);
  if (!count) refuse(text, kUnreadable);
  return static_cast<double>(*count);
}

double parse_percent(std::string_view text) {
  constexpr std::string_view kUnreadable = "is not a percentage; write it as in \"30%\"";
  const Amount amount = split(text, kUnreadable);
  if (!amount.unit.empty() && amount.unit != "%") refuse(text, kUnreadable);
  const std::string digits = fmt::format("0{}.{}0", amount.whole, amount.fraction);
  double percent = 0;
  if (std::from_chars(digits.data(), digits.data() + digits.size(), percent).ec != std::errc()) {
    refuse(text, kUnreadable);
  }
  return percent;
}

std::string format_size(std::uint64_t bytes) {
  return bytes == 0 ? "0B" : in_largest_unit(bytes, kSizeUnits);
}

std::string format_duration(control::Duration span) {
  return span.count() == 0 ? "0s" : in_largest_unit(span.count(), kTimeUnits);
}

void check_name(std::string_view name) {
  if (name.empty() || name.size() > kLongestName || name.front() == '-' || name.front() == '.' ||
      !std::ranges::all_of(name, fit_for_name)) {
    refuse(name, fmt::format("is not a valid name; use 1 to {} of A-Z, a-z, 0-9, \"_\", \"-\" and \".\", "
                             "and do not start with \"-\" or \".\"",
                             kLongestName));
  }
}

SnapshotName parse_snapshot_name(std::string_view name) {
  constexpr std::size_t kLongest = 120;  // with the longest disk's, its socket's name fits a file system
  const std::size_t sign = name.find('@');
  if (sign == std::string_view::npos)
    refuse(name, "is not the name of a snapshot; write DISK@SNAP, such as db@monday");
  SnapshotName parts{std::string(name.substr(0, sign)), std::string(name.substr(sign + 1))};
  check_name(parts.disk);
  if (parts.snapshot.size() > kLongest)
    refuse(parts.snapshot, fmt::format("is too long; a snapshot has up to {} characters", kLongest));
  check_name(parts.snapshot);
  return parts;
}

void check_size_has_unit(std::string_view text) {
  const std::uint64_t bytes = parse_size(text);
  if (bytes >= kMiB || lower_case(text).find_first_of("bkmgtpe") != std::string::npos) return;
  throw UsageError(
      fmt::format(R"({0} is too small without a unit; give one, as in "{0}MiB", "{0}GiB" or "{0}B")", bytes));
}

std::uint64_t disk_size(std::uint64_t bytes) {
  if (bytes < kSector) {
    throw UsageError(fmt::format("{} bytes is too small for a disk; give a unit, as in \"10GiB\"", bytes));
  }
  return round_up(std::min(bytes, round_down(kLargest, kSector)), kSector);
}

}  // namespace fairdisk::config
