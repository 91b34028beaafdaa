#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace fairdisk {

struct TcpAddress {
  // From "10809", which is on loopback, "192.0.2.7:10809" or "[::]:10809". Throws UsageError.
  static TcpAddress parse(std::string_view text);

  std::string text() const;
  bool is_ipv6() const { return host.find(':') != std::string::npos; }

  // Whether the two cannot both be listened on. "::" covers IPv4 too.
  bool overlaps(const TcpAddress& other) const;
  bool operator==(const TcpAddress&) const = default;

  std::string host;  // numeric, in its usual spelling
  std::uint16_t port = 0;
};

}  // namespace fairdisk
