// What a fuzz target defines, and what it may use. See docs/contributing.md.
#pragma once

#include <cstddef>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "core/base/error.h"
#include "core/base/text.h"

namespace fairdisk::fuzz {

// Gives any bytes at all to a parser, and asserts what must hold. An exception that escapes is a finding.
void check(std::string_view bytes);

// Inputs to start from.
std::vector<std::string> seeds();

// Deals out an input from its front. Past its end, numbers are zero and texts are empty.
class Input {
 public:
  explicit Input(std::string_view bytes) : rest_(bytes) {}

  bool empty() const { return rest_.empty(); }
  std::string_view rest() { return text(rest_.size()); }

  std::string_view text(std::size_t length) {
    const std::string_view taken = rest_.substr(0, length);
    rest_.remove_prefix(taken.size());
    return taken;
  }

  template <typename Number>
  Number take() {
    Number number{};
    text(sizeof number).copy(reinterpret_cast<char*>(&number), sizeof number);
    return number;
  }

 private:
  std::string_view rest_;
};

// The bytes from which Input::take gives these numbers.
template <typename... Numbers>
std::string packed(Numbers... numbers) {
  return (std::string(reinterpret_cast<const char*>(&numbers), sizeof numbers) + ...);
}

inline std::span<const std::byte> bytes_of(std::string_view text) { return std::as_bytes(std::span(text)); }

inline std::string text_of(std::span<const std::byte> bytes) {
  return {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

// What `parse` gives, or nothing if it refuses. A refusal must be a UsageError that is one clean line.
template <typename Parse, typename... Args>
auto attempt(Parse parse, const Args&... args) -> std::optional<std::invoke_result_t<Parse, const Args&...>> {
  try {
    return parse(args...);
  } catch (const UsageError& error) {
    const std::string_view message = error.what();
    if (message.empty() || printable(message) != message) throw;
    return std::nullopt;
  }
}

}  // namespace fairdisk::fuzz
