#include "core/admin/http.h"

#include <fmt/core.h>

#include <boost/asio/io_context.hpp>
#include <boost/asio/local/stream_protocol.hpp>
#include <boost/asio/post.hpp>
#include <boost/beast/core/basic_stream.hpp>
#include <boost/beast/core/flat_buffer.hpp>
#include <boost/beast/http/parser.hpp>
#include <boost/beast/http/read.hpp>
#include <boost/beast/http/string_body.hpp>
#include <boost/beast/http/write.hpp>
#include <optional>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::admin {
namespace {

namespace asio = boost::asio;
namespace beast = boost::beast;
namespace http = beast::http;
using beast::error_code;
using Protocol = asio::local::stream_protocol;
using Stream = beast::basic_stream<Protocol, asio::io_context::executor_type>;

constexpr unsigned kHttp11 = 11;

// The status of some tens of thousands of disks.
constexpr std::uint64_t kLargestResponse = 256 * kMiB;

struct Site {
  Routes routes;
  Limits limits;
};

// One client's connection. It lives as long as an operation or a Reply holds it.
class Connection : public std::enable_shared_from_this<Connection> {
 public:
  Connection(asio::io_context& context, Fd socket, std::shared_ptr<const Site> site)
      : stream_(context.get_executor(), Protocol(), socket.release()), site_(std::move(site)) {}

  void read() {
    parser_.emplace().body_limit(site_->limits.body_bytes);
    stream_.expires_after(site_->limits.patience);
    http::async_read(stream_, buffer_, *parser_, [self = shared_from_this()](error_code error, std::size_t) {
      error ? self->refuse(error) : self->dispatch();
    });
  }

 private:
  void refuse(error_code error) {
    const bool malformed = error.category() == make_error_code(http::error::bad_method).category();
    if (!malformed || error == http::error::end_of_stream) return stream_.close();
    if (error == http::error::body_limit) {
      write(error_response(413, fmt::format("the body is over {} bytes", site_->limits.body_bytes)));
    } else {
      write(error_response(400, "not an HTTP request: " + error.message()));
    }
  }

  void dispatch() {
    auto& message = parser_->get();
    const Request request{.method = std::string(message.method_string()),
                          .target = std::string(message.target()),
                          .body = std::move(message.body()),
                          .peer = peer_of(stream_.socket().native_handle())};
    site_->routes.dispatch(request, [self = shared_from_this(), turn = turn_](Response response) {
      asio::post(self->stream_.get_executor(), [self, turn, response = std::move(response)]() mutable {
        if (turn == self->turn_) self->write(std::move(response));
      });
    });
  }

  void write(Response response) {
    ++turn_;
    response_ = {};
    response_.result(response.status);
    response_.keep_alive(parser_->is_done() && parser_->keep_alive());
    response_.set(http::field::content_type, response.content_type);
    if (!response.allow.empty()) response_.set(http::field::allow, response.allow);
    response_.content_length(response.body.size());
    if (parser_->get().method() != http::verb::head) response_.body() = std::move(response.body);

    stream_.expires_after(site_->limits.patience);
    http::async_write(stream_, response_, [self = shared_from_this()](error_code error, std::size_t) {
      if (error || !self->response_.keep_alive()) return self->stream_.close();  // a Reply may outlive it
      self->read();
    });
  }

  Stream stream_;
  std::shared_ptr<const Site> site_;
  beast::flat_buffer buffer_;
  std::optional<http::request_parser<http::string_body>> parser_;
  http::response<http::string_body> response_;
  std::uint64_t turn_ = 0;  // requests answered
};

}  // namespace

void serve_http(Loop& loop, int listener, Routes routes, Limits limits) {
  auto site = std::make_shared<const Site>(Site{std::move(routes), limits});
  loop.on_connections(listener, [&loop, site](Fd socket) {
    std::make_shared<Connection>(loop.context(), std::move(socket), site)->read();
  });
}

Response exchange(Fd socket, const Request& request, std::chrono::milliseconds patience) {
  http::request<http::string_body> message(http::verb::get, request.target, kHttp11, request.body);
  message.method_string(request.method);
  message.set(http::field::host, "localhost");
  if (!request.body.empty()) message.set(http::field::content_type, "application/json");
  message.prepare_payload();

  asio::io_context context(1);
  Stream stream(context.get_executor(), Protocol(), socket.release());
  beast::flat_buffer buffer;
  http::response_parser<http::string_body> parser;
  parser.body_limit(kLargestResponse);

  // Only Beast's asynchronous calls have a deadline. A server may refuse a request before it has
  // read all of it, so the answer is read even if the write failed.
  error_code failure;
  stream.expires_after(patience);
  http::async_write(stream, message, [&](error_code, std::size_t) {
    http::async_read(stream, buffer, parser, [&](error_code error, std::size_t) { failure = error; });
  });
  context.run();
  if (failure == beast::error::timeout) throw Error(fmt::format("no answer within {} ms", patience.count()));
  if (failure) throw Error("no answer: " + failure.message());

  auto& answer = parser.get();
  return {.status = answer.result_int(),
          .body = std::move(answer.body()),
          .content_type = std::string(answer[http::field::content_type]),
          .allow = std::string(answer[http::field::allow])};
}

}  // namespace fairdisk::admin
