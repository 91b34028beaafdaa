#include "core/engine/switchboard.h"

#include <poll.h>

#include <algorithm>
#include <tuple>
#include <vector>

namespace fairdisk::engine {

// The old connection's writes must be dropped or made exclusive before the new one's first arrives,
// and the ring may not yet have told us that it has gone.
void Switchboard::connect(Disk& disk, std::unique_ptr<Source> source) {
  close_departed(disk);
  connections_.emplace(std::piecewise_construct, std::tuple(&disk),
                       std::forward_as_tuple(*this, workshop_, disk, std::move(source)));
}

// Nearly always all are still there, and one system call can say so.
void Switchboard::close_departed(const Disk& disk) {
  const auto [first, last] = connections_.equal_range(&disk);
  std::vector<pollfd> sockets;
  for (auto entry = first; entry != last; ++entry) {
    if (entry->second.closed()) continue;
    for (const int socket : entry->second.source().sockets()) {
      if (socket >= 0) sockets.push_back({.fd = socket, .events = POLLRDHUP});
    }
  }
  if (::poll(sockets.data(), sockets.size(), 0) == 0) return;

  for (auto entry = first; entry != last; ++entry) {
    Connection& connection = entry->second;
    if (!connection.closed() && connection.source().gone()) connection.close();
  }
}

void Switchboard::close_all() {
  for (auto& [disk, connection] : connections_) connection.close();
}

void Switchboard::take_commands() {
  if (hot_.empty()) return;
  for (Connection& connection : hot_) connection.disk().blanked = 0;
  for (Connection& connection : hot_) connection.take_commands();
  hot_.shift_forward();  // so that each has its time of coming first
}

void Switchboard::free_ended() {
  std::erase_if(closing_, [this](Connection* connection) {
    if (!connection->ended()) return false;
    --connection->disk().closing_connections;
    auto entry = connections_.lower_bound(&connection->disk());
    while (&entry->second != connection) ++entry;
    connections_.erase(entry);
    return true;
  });
}

bool Switchboard::arm() {
  hot_.remove_if([](const Connection& connection) {
    if (connection.closed() || connection.source().arm()) return true;
    connection.source().disarm();
    return false;
  });
  return hot_.empty();
}

void Switchboard::heat(Connection& connection) {
  if (connection.hot.is_linked()) return;
  connection.source().disarm();
  hot_.push_back(connection);
}

}  // namespace fairdisk::engine
