#include "core/config/linux_strings.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <map>

#include "core/config/limits.h"
#include "core/config/wording.h"

namespace fairdisk::config {
namespace {

using std::chrono::microseconds;

constexpr std::string_view kNoNumber = "MAJ:MIN";

bool is_digits(std::string_view text) {
  return !text.empty() && text.find_first_not_of("0123456789") == std::string_view::npos;
}

bool is_device_number(std::string_view word) {
  const std::size_t colon = word.find(':');
  if (colon == std::string_view::npos) return false;
  return word == kNoNumber || (is_digits(word.substr(0, colon)) && is_digits(word.substr(colon + 1)));
}

// The key=value words of a line. As in the kernel, the last of a repeated key counts.
class Words {
 public:
  Words(std::string_view line, const std::vector<std::string_view>& keys) {
    std::vector<std::string_view> words = split_words(line);
    if (!words.empty() && is_device_number(words.front())) words.erase(words.begin());
    if (words.empty()) throw UsageError("there is no key=value in it; paste the whole line, or remove it");
    for (const std::string_view word : words) add(word, keys);
  }

  void check_choice(std::string_view key, const std::vector<std::string_view>& choices) const {
    const auto found = values_.find(key);
    if (found == values_.end() || std::ranges::find(choices, found->second) != choices.end()) return;
    refuse(key, "is unknown; " + suggest(found->second, choices));
  }

  std::optional<double> number(std::string_view key, double most, std::string_view unit) const {
    const auto found = values_.find(key);
    if (found == values_.end()) return std::nullopt;
    const std::string_view text = found->second;
    double value = 0;
    const auto [end, error] = std::from_chars(text.begin(), text.end(), value, std::chars_format::fixed);
    if (error == std::errc::invalid_argument || end != text.end() || !is_digits(text.substr(0, 1))) {
      refuse(key, fmt::format("is not a plain number; write {} in digits, with no unit", unit));
    }
    if (error != std::errc() || value > most || (value > 0 && value < 1)) {
      refuse(key, fmt::format("is out of range; use 1 to {:.0f}, or 0 to leave it unset", most));
    }
    return value;
  }

  std::optional<double> unless_zero(std::string_view key, double most, std::string_view unit) const {
    const auto value = number(key, most, unit);
    return value == 0 ? std::nullopt : value;
  }

 private:
  void add(std::string_view word, const std::vector<std::string_view>& keys) {
    if (is_device_number(word)) {
      throw UsageError(quote(word) + " begins the line of another device; keep only one device's line");
    }
    const std::size_t equals = word.find('=');
    if (equals == std::string_view::npos) {
      throw UsageError(quote(word) + " is not key=value; write no spaces around the =");
    }
    const std::string_view key = word.substr(0, equals);
    if (std::ranges::find(keys, key) == keys.end()) {
      throw UsageError(fmt::format("unknown key {}; {}", quote(key), suggest(key, keys)));
    }
    values_[key] = word.substr(equals + 1);
  }

  [[noreturn]] void refuse(std::string_view key, std::string_view problem) const {
    throw UsageError(fmt::format("{}={} {}", key, quote(values_.at(key)), problem));
  }

  std::map<std::string_view, std::string_view> values_;
};

control::LatencyTarget read_target(const Words& words, std::string_view pct, std::string_view lat) {
  const auto percentile = words.number(pct, 100, "a percentage");
  const auto latency = words.unless_zero(lat, microseconds(kLongestLatency).count(), "microseconds");
  control::LatencyTarget target;
  if (percentile == 0) return target;  // no request has to meet the latency
  target.percentile = percentile.value_or(target.percentile);
  if (latency) target.latency = microseconds(std::llround(*latency));
  return target;
}

std::string rate_word(std::string_view key, double rate) {
  return fmt::format("{}={:.0f}", key, std::clamp(rate, 1.0, kHighestRate));
}

std::string target_words(char direction, const control::LatencyTarget& target) {
  const auto latency = target.latency ? target.latency : target.measured;
  if (!latency) return fmt::format("{0}pct=0.00 {0}lat=0", direction);
  const auto bounded = std::clamp<control::Duration>(*latency, microseconds(1), kLongestLatency);
  return fmt::format("{0}pct={1:.2f} {0}lat={2}", direction, target.percentile,
                     std::chrono::ceil<microseconds>(bounded).count());
}

double vrate_percent(std::optional<double> vrate, double unset) {
  return vrate ? std::clamp(*vrate * 100, kLowestVratePercent, kHighestVratePercent) : unset;
}

}  // namespace

Model parse_linux_model(std::string_view line) {
  const Words words(
      line, {"ctrl", "model", "rbps", "rseqiops", "rrandiops", "wbps", "wseqiops", "wrandiops", "flushiops"});
  words.check_choice("ctrl", {"auto", "user"});
  words.check_choice("model", {"linear"});
  const auto bytes = [&](auto key) { return words.unless_zero(key, kHighestRate, "bytes a second"); };
  const auto iops = [&](auto key) { return words.unless_zero(key, kHighestRate, "requests a second"); };
  Model model{.rbps = bytes("rbps"),
              .rseqiops = iops("rseqiops"),
              .rrandiops = iops("rrandiops"),
              .wbps = bytes("wbps"),
              .wseqiops = iops("wseqiops"),
              .wrandiops = iops("wrandiops"),
              .flushiops = iops("flushiops")};
  if (model.complete()) model.kind = ModelKind::linear;
  return model;
}

control::Qos parse_linux_qos(std::string_view line) {
  const Words words(line, {"enable", "ctrl", "rpct", "rlat", "wpct", "wlat", "min", "max"});
  words.check_choice("enable", {"0", "1"});
  words.check_choice("ctrl", {"auto", "user"});
  const auto min = words.unless_zero("min", kHighestVratePercent, "a percentage");
  const auto max = words.unless_zero("max", kHighestVratePercent, "a percentage");
  if (min && max && *min > *max) {
    throw UsageError(fmt::format("min={:g} is above max={:g}; lower it, or raise max", *min, *max));
  }
  control::Qos qos{.read = read_target(words, "rpct", "rlat"), .write = read_target(words, "wpct", "wlat")};
  // The ends of the range are how the kernel says "no bound".
  if (min && *min > kLowestVratePercent) qos.min_vrate = *min / 100;
  if (max && *max < kHighestVratePercent) qos.max_vrate = *max / 100;
  return qos;
}

std::string linux_model_values(const control::DeviceRates& rates, KernelKeys keys) {
  const bool flush = keys == KernelKeys::newest && rates.flushiops > 0;
  return fmt::format("{} {} {} {} {} {}{}", rate_word("rbps", rates.rbps),
                     rate_word("rseqiops", rates.rseqiops), rate_word("rrandiops", rates.rrandiops),
                     rate_word("wbps", rates.wbps), rate_word("wseqiops", rates.wseqiops),
                     rate_word("wrandiops", rates.wrandiops),
                     flush ? " " + rate_word("flushiops", rates.flushiops) : "");
}

std::string linux_qos_values(const control::Qos& qos) {
  return fmt::format("{} {} min={:.2f} max={:.2f}", target_words('r', qos.read), target_words('w', qos.write),
                     vrate_percent(qos.min_vrate, kLowestVratePercent),
                     vrate_percent(qos.max_vrate, kHighestVratePercent));
}

std::string format_linux_model(std::string_view number, const control::DeviceRates& rates, KernelKeys keys) {
  return fmt::format("{} ctrl=user model=linear {}", number.empty() ? kNoNumber : number,
                     linux_model_values(rates, keys));
}

std::string format_linux_qos(std::string_view number, const control::Qos& qos) {
  return fmt::format("{} enable=1 ctrl=user {}", number.empty() ? kNoNumber : number, linux_qos_values(qos));
}

}  // namespace fairdisk::config
