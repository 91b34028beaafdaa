#include "core/channel/client.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

#include <array>
#include <mutex>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "core/channel/session.h"

namespace fairdisk::channel {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kForever{-1};

// Thrown at whoever waits for the engine, when the Client is destroyed.
struct Closing {};

// Cuts a transfer into requests that meet on sector boundaries, and stops at the first error.
template <typename Call>
int in_pieces(std::uint64_t offset, std::uint64_t length, const Call& call) {
  for (std::uint64_t done = 0; done < length;) {
    const std::uint64_t piece = first_piece(offset + done, length - done);
    if (const int error = call(done, piece)) return error;
    done += piece;
  }
  return 0;
}

Hello hello_for(const ClientOptions& options) {
  Hello hello{
      .kind = Hello::Kind::join, .intent = options.intent, .slots = options.slots, .window = options.window};
  if (const auto* name = std::get_if<std::string>(&options.disk)) {
    hello.kind = Hello::Kind::open;
    hello.name = *name;
  } else {
    hello.uuid = std::get<Uuid>(options.disk);
  }
  if (options.client_socket >= 0) hello.client.reset(::fcntl(options.client_socket, F_DUPFD_CLOEXEC, 0));
  return hello;
}

}  // namespace

std::optional<std::vector<std::string>> list_disks(const std::filesystem::path& engine_socket) {
  const Fd socket = connect_unix(engine_socket, SOCK_SEQPACKET);
  if (!socket || !send_hello(socket.get(), {.kind = Hello::Kind::list})) return std::nullopt;
  pollfd entry{.fd = socket.get(), .events = POLLIN};
  if (::poll(&entry, 1, kAnswerWait.count()) == 0) {
    throw Error(fmt::format("the engine at {} does not answer; see its log, and restart it if it is stuck",
                            engine_socket.string()));
  }
  std::optional<Answer> answer = receive_answer(socket.get());
  if (!answer) return std::nullopt;
  return std::move(answer->names);
}

Client::Client(ClientOptions options)
    : options_(std::move(options)),
      connector_(options_.engine_socket, hello_for(options_), options_.reconnect),
      closing_(::eventfd(0, EFD_CLOEXEC)) {
  if (!closing_) throw SystemError("cannot make an eventfd");
  if (options_.barrier) writer_ = options_.barrier->join();
  session_ = connect();
  watcher_ = std::thread([this] { watch(); });
}

Client::~Client() {
  ::eventfd_write(closing_.get(), 1);
  watcher_.join();
}

int Client::read(std::span<std::byte> into, std::uint64_t offset) {
  return in_pieces(offset, into.size(), [&](std::uint64_t at, std::uint64_t length) {
    return call({.op = Op::read, .offset = offset + at, .length = length}, nullptr, &into[at]);
  });
}

int Client::write(std::span<const std::byte> from, std::uint64_t offset, bool fua) {
  return in_pieces(offset, from.size(), [&](std::uint64_t at, std::uint64_t length) {
    return call({.op = Op::write, .fua = fua, .offset = offset + at, .length = length}, &from[at]);
  });
}

int Client::flush() { return call({.op = Op::flush}); }

int Client::trim(std::uint64_t offset, std::uint64_t length, bool fua) {
  if (length == 0) return 0;
  return call({.op = Op::trim, .fua = fua, .offset = offset, .length = length});
}

int Client::zero(std::uint64_t offset, std::uint64_t length, bool fua, bool no_hole) {
  if (length == 0) return 0;
  return call({.op = Op::zero, .fua = fua, .offset = offset, .length = length, .no_hole = no_hole});
}

int Client::block_status(std::uint64_t offset, std::uint64_t length, BlockStatus& status) {
  if (length == 0) return EINVAL;
  auto* bytes = reinterpret_cast<std::byte*>(&status);
  return call({.op = Op::read, .offset = offset, .length = length, .status = true}, bytes, bytes);
}

int Client::call(const Request& request, const std::byte* from, std::byte* into) {
  // The engine would drop the channel over this one, and we would send it again without end.
  if (!ends_in_range(request)) return EINVAL;

  if (!options_.barrier || request.op == Op::read || request.op == Op::flush)
    return send(request, from, into);
  return options_.barrier->run(writer_, options_.still_wanted, [&] { return send(request, from, into); });
}

int Client::send(const Request& request, const std::byte* from, std::byte* into) {
  std::shared_lock lock(mutex_);
  while (usable() || await_engine(lock)) {
    if (const std::optional<int> error = session_->call(request, from, into)) return *error;
  }
  return ESHUTDOWN;
}

bool Client::usable() const { return session_ && !session_->abandoned(); }

bool Client::await_engine(std::shared_lock<std::shared_mutex>& lock) {
  do {
    changed_.wait_for(lock, kRetryPause, [this] { return !session_ || usable(); });
    if (!session_ || (options_.still_wanted && !options_.still_wanted())) return false;
  } while (!usable());
  return true;
}

std::unique_ptr<Session> Client::connect() {
  const bool first = !session_;
  for (;;) {
    std::optional<Link> link = connector_.advance();
    // The engine looks for dead clients only among the channels that it has. So one that died before the
    // answer is ours to notice, however long we have slept.
    if (options_.client_socket >= 0 && hung_up(options_.client_socket)) throw Error("the client has gone");
    if (link) {
      if (first) disk_ = link->disk;
      return std::make_unique<Session>(std::move(link->socket), link->memory, options_.slots);
    }
    const bool no_engine = connector_.socket() < 0;
    if (first && no_engine && options_.still_wanted && !options_.still_wanted()) {
      throw Error("the client has gone");
    }
    wait_for(connector_.socket(), POLLIN, kRetryPause);
  }
}

// Until `socket` hangs up or has one of `events`. Throws if there is no more reason to wait.
void Client::wait_for(int socket, short events, milliseconds timeout) const {
  // Asking for no events leaves only the hang-up: a client that has just stopped sending is still there.
  std::array<pollfd, 3> entries{{{socket, events}, {options_.client_socket, 0}, {closing_.get(), POLLIN}}};
  while (::poll(entries.data(), entries.size(), static_cast<int>(timeout.count())) < 0) {
    if (errno != EINTR) throw SystemError("cannot wait for the engine");
  }
  const auto& [engine, client, closing] = entries;
  if (closing.revents != 0) throw Closing{};
  if (client.revents != 0) throw Error("the client has gone");
}

void Client::watch() {
  try {
    for (;;) {
      wait_for(session_->socket(), POLLRDHUP, kForever);
      session_->abandon();
      replace_session(connect());
    }
  } catch (const Closing&) {
    return;
  } catch (const std::exception& error) {
    if (options_.on_end) options_.on_end(error.what());
    session_->abandon();
    replace_session(nullptr);
  }
}

void Client::replace_session(std::unique_ptr<Session> next) {
  const std::unique_lock lock(mutex_);
  session_ = std::move(next);
  changed_.notify_all();
}

}  // namespace fairdisk::channel
