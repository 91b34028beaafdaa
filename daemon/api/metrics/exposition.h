// Prometheus's text format, version 0.0.4.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace fairdisk::daemon {

inline constexpr const char* kExpositionType = "text/plain; version=0.0.4; charset=utf-8";

// name="value", with the value escaped.
std::string label(std::string_view name, std::string_view value);

class Exposition {
 public:
  enum class Type : std::uint8_t { counter, gauge, histogram };

  // The samples that follow are this metric's. One that gets none is left out.
  void begin(std::string name, Type type, std::string_view help);

  // `labels` are joined by commas. `suffix` is for the parts of a histogram.
  void add(std::string_view labels, double value, std::string_view suffix = {});

  std::string take() { return std::move(text_); }

 private:
  std::string name_;
  std::string heading_;  // until the first sample
  std::string text_;
};

}  // namespace fairdisk::daemon
