#include "nbd/direct/server.h"

#include <sys/socket.h>

#include <array>
#include <cerrno>
#include <list>

#include "core/base/unix_socket.h"
#include "core/engine/engine.h"
#include "nbd/direct/handshake.h"
#include "nbd/direct/socket_source.h"

namespace fairdisk::nbd::direct {

// A disk's socket, and the clients there that have not finished their handshakes.
class Server::Lobby {
 public:
  Lobby(Server& server, const Disk& disk)
      : server_(server),
        disk_(disk),
        commons_(new Commons{disk.name}),
        door_(server.io_, disk.name, UnixListener(disk.socket, SOCK_STREAM, disk.permissions),
              {.connections = [this] { return static_cast<std::size_t>(commons_.use_count() - 1); },
               .serve = [this](Fd socket) { greet(std::move(socket)); }}) {}

  void change(const Disk& disk) {
    disk_ = disk;
    door_.listener().set_permissions(disk.permissions);
  }

 private:
  struct Guest {
    Guest(Lobby& lobby, Fd socket)
        : client{.socket = std::move(socket), .commons = lobby.commons_},
          handshake(lobby.disk_.name, [this, &lobby] { return lobby.offer(*this); }),
          watch(lobby.server_.io_, client.socket.get()) {}

    Client client;
    engine::Admission admission;
    Handshake handshake;
    Watch watch;
  };
  using Seat = std::list<Guest>::iterator;

  void greet(Fd socket) {
    const auto guest = guests_.emplace(guests_.end(), *this, std::move(socket));
    guest->watch.after(server_.handshake_time_, [this, guest] {
      complain("dropped a client: it did not finish its handshake in time");
      guests_.erase(guest);
    });
    respond(guest);
  }

  Sla offer(Guest& guest) const {
    guest.admission = server_.admit_(disk_.uuid, guest.client.socket.get());
    return {.size = disk_.size, .writable = guest.admission.writing == channel::Writing::granted};
  }

  // One receive a turn, so that a flood holds up nobody.
  void listen_to(Seat guest) {
    std::array<char, wire::kMaxString> bytes;
    const std::size_t wanted = std::min(bytes.size(), guest->handshake.wanted());
    const ssize_t size = ::recv(guest->client.socket.get(), bytes.data(), wanted, MSG_DONTWAIT);
    if (size == 0 || (size < 0 && errno != EAGAIN)) {
      guests_.erase(guest);
      return;
    }
    if (size > 0) guest->handshake.feed({bytes.data(), static_cast<std::size_t>(size)});
    complain(guest->handshake.take_complaint());
    if (guest->handshake.state() == Handshake::State::agreed) return hand_over(guest);
    respond(guest);
  }

  void respond(Seat guest) {
    const std::string output = guest->handshake.take_output();
    const bool sent = output.empty() || ::send(guest->client.socket.get(), output.data(), output.size(),
                                               MSG_DONTWAIT | MSG_NOSIGNAL) == std::ssize(output);
    if (sent && guest->handshake.state() == Handshake::State::haggling) {
      return guest->watch.when_readable([this, guest] { listen_to(guest); });
    }
    guests_.erase(guest);
  }

  void hand_over(Seat guest) {
    Client client = std::move(guest->client);
    const engine::Admission admission = guest->admission;
    client.sla = guest->handshake.sla();
    client.welcome = guest->handshake.take_output();
    guests_.erase(guest);
    try {
      server_.engine_.attach(disk_.uuid, admission, [&client](store::Ring& ring) {
        return std::make_unique<SocketSource>(ring, std::move(client));
      });
    } catch (const std::exception& error) {
      complain(fmt::format("cannot serve a client: {}", error.what()));
    }
  }

  void complain(std::string_view trouble) {
    if (!trouble.empty())
      faults_.report(std::chrono::steady_clock::now(), "disk {}: {}", disk_.name, trouble);
  }

  Server& server_;
  Disk disk_;
  std::shared_ptr<Commons> commons_;
  FaultLog faults_;
  std::list<Guest> guests_;
  Door<UnixListener> door_;
};

Server::Server(boost::asio::io_context& io, engine::Engine& engine, Admit admit,
               std::chrono::milliseconds handshake_time)
    : io_(io), engine_(engine), admit_(std::move(admit)), handshake_time_(handshake_time) {}

Server::~Server() = default;

void Server::serve(const Disk& disk) {
  if (const auto lobby = lobbies_.find(disk.name); lobby != lobbies_.end())
    return lobby->second->change(disk);
  lobbies_.emplace(disk.name, std::make_unique<Lobby>(*this, disk));
}

void Server::remove(const std::string& name) { lobbies_.erase(name); }

}  // namespace fairdisk::nbd::direct
