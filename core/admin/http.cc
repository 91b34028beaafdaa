#include "core/admin/http.h"

#include <fmt/core.h>
#include <poll.h>

#include <algorithm>
#include <boost/asio/io_context.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/write.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <ctime>
#include <map>
#include <memory>
#include <optional>
#include <sstream>
#include <utility>

#include "core/admin/fair_quota.h"
#include "core/admin/round_robin.h"
#include "core/base/error.h"
#include "core/base/fault_log.h"
#include "core/base/unix_socket.h"

namespace fairdisk::admin {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using beast::error_code;
using Protocol = asio::local::stream_protocol;
using Socket = asio::basic_stream_socket<Protocol, asio::io_context::executor_type>;

constexpr unsigned kHttp11 = 11;

// The status of some tens of thousands of disks.
constexpr std::uint64_t kLargestResponse = 256 * kMiB;

// Far more than any client of ours sends.
constexpr std::uint32_t kLargestHeader = 8 * kKiB;

// An open request counts once more for each of these in its body, which bounds their memory too.
constexpr std::uint64_t kBodyPerRequest = 64 * kKiB;

// Not hung_up(): on TCP that takes a client that has only finished sending, as netcat does, for gone.
bool cannot_be_answered(int socket) {
  pollfd entry{.fd = socket};
  return ::poll(&entry, 1, 0) > 0;
}

std::chrono::nanoseconds own_cpu_time() {
  timespec time{};
  ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
  return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// Beast's own streams and asynchronous writes would double the time that this file takes to compile.
template <typename Message>
std::string bytes_of(Message& message) {
  std::ostringstream header;
  header << message.base();
  return std::move(message.body().insert(0, header.view()));
}

void send(Socket& socket, std::string message, std::function<void(error_code)> sent) {
  const auto bytes = std::make_shared<std::string>(std::move(message));
  asio::async_write(socket, asio::buffer(*bytes),
                    [bytes, sent = std::move(sent)](error_code error, std::size_t) { sent(error); });
}

// What the connections to one socket share.
class Server {
 public:
  Server(asio::io_context& io, Routes served, Limits bounds)
      : context(io), routes(std::move(served)), limits(bounds) {}

  bool open_request(pid_t peer, std::uint64_t weight) {
    const auto own = open_.find(peer);
    if (all_open_ >= 2 * limits.open_requests ||
        (own != open_.end() && own->second >= limits.open_requests)) {
      return false;
    }
    open_[peer] += weight;
    all_open_ += weight;
    return true;
  }

  void close_request(pid_t peer, std::uint64_t weight) {
    if ((open_.at(peer) -= weight) == 0) open_.erase(peer);
    all_open_ -= weight;
  }

  // One handler runs in each turn of the loop, which also lets tenants in: a status can take a while.
  void in_turn(pid_t peer, std::function<void()> work) {
    std::shared_ptr<RoundRobin> turns = turns_.lock();
    if (!turns) turns_ = turns = std::make_shared<RoundRobin>();
    if (turns->empty()) take_turns(turns);
    turns->push(peer, std::move(work));
  }

  asio::io_context& context;
  const Routes routes;
  const Limits limits;
  FairQuota idle{limits.idle_connections};
  FairQuota held{limits.held_bytes};
  FaultLog faults{log::Level::warn};

 private:
  // The loop owns what waits, and that owns us.
  void take_turns(std::shared_ptr<RoundRobin> turns) {
    const auto rest = std::make_shared<asio::steady_timer>(context, paid_until_ - limits.burst);
    rest->async_wait([this, rest, turns = std::move(turns)](error_code) {
      const std::function<void()> work = turns->pop();
      if (!turns->empty()) take_turns(turns);
      const auto before = own_cpu_time();
      work();
      paid_until_ = std::max(paid_until_, Clock::now()) + kTimePerWork * (own_cpu_time() - before);
    });
  }

  using Clock = std::chrono::steady_clock;

  // A status takes the issue threads' time too, so asking in a loop gets only a part of a core.
  static constexpr int kTimePerWork = 5;

  Clock::time_point paid_until_ = Clock::now();
  std::map<pid_t, std::uint64_t> open_;
  std::uint64_t all_open_ = 0;
  std::weak_ptr<RoundRobin> turns_;
};

// One client's connection. It lives as long as an operation or a Reply holds it, and has charges only while
// an operation does, so that any thread may let go of it last.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(Fd socket, std::shared_ptr<Server> server)
      : server_(std::move(server)),
        peer_(peer_of(socket.get())),
        socket_(server_->context.get_executor(), Protocol(), socket.release()),
        deadline_(server_->context),
        idle_(server_->idle, peer_, [this] { evict(server_->idle, "idle connections"); }),
        held_(server_->held, peer_,
              [this] { evict(server_->held, "bytes in unfinished bodies and answers"); }) {}

  void read() {
    parser_.emplace().body_limit(server_->limits.body_bytes);
    parser_->header_limit(kLargestHeader);
    await_client(0);
    read_some();
  }

 private:
  // The first part is the header, and the others are of the body.
  void read_some() {
    http::async_read_some(
        socket_, buffer_, *parser_,
        [self = shared_from_this(), first = !parser_->is_header_done()](error_code error, std::size_t) {
          if (error) return self->refuse(error);
          if (self->parser_->is_done()) return self->enqueue();
          if (first) self->expect_body();
          self->read_some();
        });
  }

  void expect_body() {
    buffer_.reserve(buffer_.max_size());  // or Beast reads 512 bytes at a time
    held_.take(parser_->content_length().value_or(server_->limits.body_bytes));
    parser_->eager(true);
  }

  void refuse(error_code error) {
    const bool malformed = error.category() == make_error_code(http::error::bad_method).category();
    if (!malformed || error == http::error::end_of_stream) return close();
    if (error == http::error::body_limit) {
      write(error_response(413, fmt::format("the body is over {} bytes; send only the settings to change",
                                            server_->limits.body_bytes)));
    } else if (error == http::error::header_limit || error == http::error::buffer_overflow) {
      write(
          error_response(400, fmt::format("the header is over {} bytes; send fewer fields", kLargestHeader)));
    } else {
      write(error_response(400, "not an HTTP request: " + error.message()));
    }
  }

  void enqueue() {
    release_charges();
    const std::uint64_t weight = 1 + parser_->get().body().size() / kBodyPerRequest;
    if (!server_->open_request(peer_, weight)) {
      parser_->get().body() = {};
      return write(error_response(
          503, fmt::format("too many requests await their answers: the limit is {} for a process, and {} in "
                           "all; try again later",
                           server_->limits.open_requests, 2 * server_->limits.open_requests)));
    }
    weight_ = weight;
    server_->in_turn(peer_, [self = shared_from_this()] { self->dispatch(); });
  }

  void dispatch() {
    auto& message = parser_->get();
    if (message.method() == http::verb::get && cannot_be_answered(socket_.native_handle())) return write({});
    const Request request{
        .method = std::string(message.method_string()),
        .target = std::string(message.target()),
        .body = std::move(message.body()),
        .peer = peer_,
        .abandoned = [socket = socket_.native_handle()] { return cannot_be_answered(socket); }};
    server_->routes.dispatch(request, [self = shared_from_this(), turn = turn_](Response response) {
      asio::post(self->socket_.get_executor(), [self, turn, response = std::move(response)]() mutable {
        if (turn == self->turn_) self->write(std::move(response));
      });
    });
  }

  void write(Response response) {
    ++turn_;
    if (weight_ > 0) server_->close_request(peer_, std::exchange(weight_, 0));
    http::response<http::string_body> answer;
    answer.result(response.status);
    answer.keep_alive(parser_->is_done() && parser_->keep_alive());
    answer.set(http::field::content_type, response.content_type);
    if (!response.allow.empty()) answer.set(http::field::allow, response.allow);
    answer.content_length(response.body.size());
    if (parser_->get().method() != http::verb::head) answer.body() = std::move(response.body);
    parser_.reset();

    await_client(answer.body().size());
    send(socket_, bytes_of(answer),
         [self = shared_from_this(), more = answer.keep_alive()](error_code error) {
           error || !more ? self->close() : self->read();
         });
  }

  void await_client(std::uint64_t bytes) {
    deadline_.expires_after(server_->limits.timeout);
    deadline_.async_wait([self = shared_from_this()](error_code) {
      if (self->deadline_.expiry() <= std::chrono::steady_clock::now()) self->close();
    });
    idle_.take();
    held_.take(bytes);
  }

  void evict(const FairQuota& quota, std::string_view what) {
    server_->faults.report("dropped an HTTP connection{}: the limit is {} {}",
                           peer_ != 0 ? fmt::format(" of process {}", peer_) : "", quota.capacity(), what);
    close();
  }

  void close() {
    release_charges();
    error_code ignored;
    socket_.close(ignored);
  }

  void release_charges() {
    deadline_.expires_at(asio::steady_timer::time_point::max());  // also for a handler that is queued already
    idle_.release();
    held_.release();
  }

  std::shared_ptr<Server> server_;
  pid_t peer_;
  Socket socket_;
  asio::steady_timer deadline_;
  FairQuota::Charge idle_;
  FairQuota::Charge held_;
  beast::flat_buffer buffer_{std::size_t{2} * kLargestHeader};
  std::optional<http::request_parser<http::string_body>> parser_;
  std::uint64_t weight_ = 0;  // of the open request, if there is one
  std::uint64_t turn_ = 0;    // requests answered
};

}  // namespace

void serve_http(Loop& loop, int listener, Routes routes, Limits limits) {
  auto server = std::make_shared<Server>(loop.context(), std::move(routes), limits);
  loop.on_connections(
      listener, [server](Fd socket) { std::make_shared<Connection>(std::move(socket), server)->read(); });
}

Response exchange(Fd socket, const Request& request, std::chrono::milliseconds timeout) {
  http::request<http::string_body> message(http::verb::get, request.target, kHttp11, request.body);
  message.method_string(request.method);
  message.set(http::field::host, "localhost");
  if (!request.body.empty()) message.set(http::field::content_type, "application/json");
  message.prepare_payload();

  asio::io_context context(1);
  Socket stream(context.get_executor(), Protocol(), socket.release());
  beast::flat_buffer buffer;
  http::response_parser<http::string_body> parser;
  parser.body_limit(kLargestResponse);

  // A server may refuse a request before it has read all of it, so the answer is read even if the write
  // failed.
  error_code failure;
  send(stream, bytes_of(message), [&](error_code) {
    http::async_read(stream, buffer, parser, [&](error_code error, std::size_t) { failure = error; });
  });
  context.run_for(timeout);
  if (!context.stopped()) throw Error(fmt::format("no answer within {} ms", timeout.count()));
  if (failure) throw Error("no answer: " + failure.message());

  auto& answer = parser.get();
  return {.status = answer.result_int(),
          .body = std::move(answer.body()),
          .content_type = std::string(answer[http::field::content_type]),
          .allow = std::string(answer[http::field::allow])};
}

}  // namespace fairdisk::admin
