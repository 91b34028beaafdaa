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
class Server::ExportListener {
 public:
  ExportListener(Server& server, const Export& disk)
      : server_(server),
        disk_(disk),
        shared_(new SharedState{disk.name}),
        acceptor_(server.io_, disk.name, UnixListener(disk.socket, SOCK_STREAM, disk.permissions),
                  {.connections = [this] { return static_cast<std::size_t>(shared_.use_count() - 1); },
                   .serve = [this](Fd socket) { greet(std::move(socket)); }}) {}

  void change(const Export& disk) {
    disk_ = disk;
    acceptor_.listener().set_permissions(disk.permissions);
  }

 private:
  struct Negotiation {
    Negotiation(ExportListener& listener, Fd socket)
        : client{.socket = std::move(socket), .shared = listener.shared_},
          handshake(listener.disk_.name, [this, &listener] { return listener.offer(*this); }),
          watch(listener.server_.io_, client.socket.get()) {}

    Client client;
    engine::Admission admission;
    Handshake handshake;
    Watch watch;
  };
  using NegotiationIterator = std::list<Negotiation>::iterator;

  void greet(Fd socket) {
    const auto negotiation = negotiations_.emplace(negotiations_.end(), *this, std::move(socket));
    negotiation->watch.after(server_.handshake_time_, [this, negotiation] {
      complain("dropped a client: it did not finish its handshake in time");
      negotiations_.erase(negotiation);
    });
    respond(negotiation);
  }

  ExportInfo offer(Negotiation& negotiation) const {
    negotiation.admission = server_.admit_(disk_.uuid, negotiation.client.socket.get());
    return {.size = disk_.size, .writable = negotiation.admission.writing == channel::Writing::granted};
  }

  // One receive a turn, so that a flood holds up nobody.
  void listen_to(NegotiationIterator negotiation) {
    std::array<char, wire::kMaxString> bytes;
    const std::size_t wanted = std::min(bytes.size(), negotiation->handshake.wanted());
    const ssize_t size = ::recv(negotiation->client.socket.get(), bytes.data(), wanted, MSG_DONTWAIT);
    if (size == 0 || (size < 0 && errno != EAGAIN)) {
      negotiations_.erase(negotiation);
      return;
    }
    if (size > 0) negotiation->handshake.feed({bytes.data(), static_cast<std::size_t>(size)});
    complain(negotiation->handshake.take_complaint());
    if (negotiation->handshake.state() == Handshake::State::agreed) return hand_over(negotiation);
    respond(negotiation);
  }

  void respond(NegotiationIterator negotiation) {
    const std::string output = negotiation->handshake.take_output();
    const bool sent = output.empty() || ::send(negotiation->client.socket.get(), output.data(), output.size(),
                                               MSG_DONTWAIT | MSG_NOSIGNAL) == std::ssize(output);
    if (sent && negotiation->handshake.state() == Handshake::State::negotiating) {
      return negotiation->watch.when_readable([this, negotiation] { listen_to(negotiation); });
    }
    negotiations_.erase(negotiation);
  }

  void hand_over(NegotiationIterator negotiation) {
    Client client = std::move(negotiation->client);
    const engine::Admission admission = negotiation->admission;
    client.export_info = negotiation->handshake.export_info();
    client.welcome = negotiation->handshake.take_output();
    negotiations_.erase(negotiation);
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
  Export disk_;
  std::shared_ptr<SharedState> shared_;
  FaultLog faults_;
  std::list<Negotiation> negotiations_;
  Acceptor<UnixListener> acceptor_;
};

Server::Server(boost::asio::io_context& io, engine::Engine& engine, Admit admit,
               std::chrono::milliseconds handshake_time)
    : io_(io), engine_(engine), admit_(std::move(admit)), handshake_time_(handshake_time) {}

Server::~Server() = default;

void Server::serve(const Export& disk) {
  if (const auto listener = listeners_.find(disk.name); listener != listeners_.end())
    return listener->second->change(disk);
  listeners_.emplace(disk.name, std::make_unique<ExportListener>(*this, disk));
}

void Server::remove(const std::string& name) { listeners_.erase(name); }

}  // namespace fairdisk::nbd::direct
