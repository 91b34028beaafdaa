#include "core/base/tcp_address.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <array>
#include <charconv>

#include "core/base/error.h"
#include "core/base/text.h"

namespace fairdisk {
namespace {

// Empty if it is no address. Names are not looked up: what they stand for can change, or be public.
std::string numeric_host(std::string_view host) {
  if (host.empty() || host == "localhost") return "127.0.0.1";
  if (host.find('\0') != std::string_view::npos) return {};
  const bool ipv6 = host.starts_with('[') && host.ends_with(']');
  const int family = ipv6 ? AF_INET6 : AF_INET;
  const std::string digits(ipv6 ? host.substr(1, host.size() - 2) : host);
  in6_addr binary{};
  std::array<char, INET6_ADDRSTRLEN> usual{};
  if (::inet_pton(family, digits.c_str(), &binary) != 1) return {};
  return ::inet_ntop(family, &binary, usual.data(), usual.size());
}

bool covers(const TcpAddress& wide, const TcpAddress& narrow) {
  return wide.host == narrow.host || wide.host == "::" || (wide.host == "0.0.0.0" && !narrow.is_ipv6());
}

}  // namespace

TcpAddress TcpAddress::parse(std::string_view text) {
  const std::size_t colon = text.rfind(':');
  const bool bare = colon == std::string_view::npos;
  const std::string_view port = bare ? text : text.substr(colon + 1);
  TcpAddress address{.host = numeric_host(bare ? "" : text.substr(0, colon))};
  const auto [end, error] = std::from_chars(port.begin(), port.end(), address.port);
  if (address.host.empty() || error != std::errc() || end != port.end() || address.port == 0) {
    throw UsageError(
        fmt::format("\"{}\" is not an address to listen on; write a port from 1 to 65535 for loopback, or "
                    "a numeric address and a port, as in \"192.0.2.7:10809\" or \"[::]:10809\"",
                    printable(text)));
  }
  return address;
}

std::string TcpAddress::text() const {
  return is_ipv6() ? fmt::format("[{}]:{}", host, port) : fmt::format("{}:{}", host, port);
}

bool TcpAddress::overlaps(const TcpAddress& other) const {
  return port == other.port && (covers(*this, other) || covers(other, *this));
}

}  // namespace fairdisk
