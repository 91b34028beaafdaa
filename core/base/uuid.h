#pragma once

#include <array>
#include <compare>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace fairdisk {

// Names a pool or a disk for good. Trivially copyable, so it can go into labels and messages as it is.
struct Uuid {
  std::array<std::uint8_t, 16> bytes{};

  static Uuid random();
  static std::optional<Uuid> parse(std::string_view text);
  std::string text() const;

  friend auto operator<=>(const Uuid&, const Uuid&) = default;
};

}  // namespace fairdisk
