#pragma once

#include <cstdint>
#include <istream>
#include <map>
#include <optional>
#include <string>
#include <string_view>

namespace fairdisk::modeldisk {

// Picks the requests that a fault or a power cut strikes. See modeldisk.cc for the keys.
class Trigger {
 public:
  // From words KEY=VALUE. Nothing if one makes no sense.
  static std::optional<Trigger> parse(std::istream& words) {
    Trigger trigger;
    const std::map<std::string, std::uint64_t*> numbers{{"from", &trigger.from_},
                                                        {"to", &trigger.to_},
                                                        {"delay", &trigger.delay_},
                                                        {"times", &trigger.times_}};
    for (std::string key; std::getline(words >> std::ws, key, '=');) {
      const auto number = numbers.find(key);
      const bool read =
          key == "ops" ? !!(words >> trigger.ops_) : number != numbers.end() && words >> *number->second;
      if (!read) return std::nullopt;
    }
    return trigger;
  }

  // To be asked once about each request.
  bool strikes(std::string_view op, std::uint64_t offset, std::uint64_t length) {
    const bool matches =
        (ops_.empty() || ops_.find(op) != std::string::npos) &&
        (length == 0 ? from_ == 0 && to_ == kNoEnd : offset < to_ && offset + length > from_);
    if (!matches && !counting_) return false;
    if (delay_ > 0) {
      --delay_;
      counting_ = true;
      return false;
    }
    counting_ = false;
    if (times_ == 0) return false;
    --times_;
    return true;
  }

 private:
  static constexpr std::uint64_t kNoEnd = UINT64_MAX;

  std::string ops_;
  std::uint64_t from_ = 0;
  std::uint64_t to_ = kNoEnd;
  std::uint64_t delay_ = 0;
  std::uint64_t times_ = kNoEnd;
  bool counting_ = false;
};

}  // namespace fairdisk::modeldisk
