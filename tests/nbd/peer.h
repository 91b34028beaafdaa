// A client's side of the direct server's parsers, with strings in place of a socket.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <limits>
#include <string>
#include <string_view>

#include "nbd/direct/handshake.h"
#include "nbd/direct/transmission.h"

namespace fairdisk::nbd::direct {

inline constexpr std::size_t kAll = std::numeric_limits<std::size_t>::max();

inline std::string option(std::uint32_t code, std::string_view data = {}) {
  const auto length = static_cast<std::uint32_t>(data.size());
  return wire::encode(wire::OptionHeader{.option = code, .length = length}).append(data);
}

// The data of kInfo and kGo.
template <typename... Questions>
std::string about(std::string_view name, Questions... questions) {
  return wire::encode(wire::U32(static_cast<std::uint32_t>(name.size()))).append(name) +
         wire::encode(wire::U16(sizeof...(questions)), wire::U16(static_cast<std::uint16_t>(questions))...);
}

inline std::string request(std::uint16_t command, std::uint64_t offset = 0, std::uint32_t length = 0,
                           std::uint64_t cookie = 0, std::uint16_t flags = 0) {
  return wire::encode(wire::Request{
      .flags = flags, .command = command, .cookie = cookie, .offset = offset, .length = length});
}

// Takes from `bytes` what belongs to the handshake, at most `step` at a time. Returns the server's output.
inline std::string haggle(Handshake& handshake, std::string_view& bytes, std::size_t step = kAll) {
  while (handshake.state() == Handshake::State::negotiating && !bytes.empty()) {
    const std::string_view piece = bytes.substr(0, std::min(step, handshake.wanted()));
    handshake.feed(piece);
    bytes.remove_prefix(piece.size());
  }
  return handshake.take_output();
}

// One receive by the server, of up to `most` from the front of `bytes`.
inline void pour(Transmission& server, std::string_view& bytes, std::size_t most = kAll) {
  std::size_t size = 0;
  for (const iovec& room : server.iovecs()) {
    if (room.iov_len == 0) continue;
    size += bytes.copy(static_cast<char*>(room.iov_base), std::min(room.iov_len, most - size), size);
  }
  bytes.remove_prefix(size);
  server.received(size);
}

// One send by the server, of up to `most`.
inline std::string drain(Transmission& server, std::size_t most = kAll) {
  std::array<iovec, std::size_t{2} * Transmission::kSlots> entries{};
  std::string bytes;
  for (const iovec& entry : std::span(entries.data(), server.gather(entries))) {
    bytes.append(static_cast<const char*>(entry.iov_base), std::min(entry.iov_len, most - bytes.size()));
  }
  server.sent(bytes.size());
  return bytes;
}

}  // namespace fairdisk::nbd::direct
