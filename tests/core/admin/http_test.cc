#include "core/admin/http.h"

#include <poll.h>

#include <ctime>
#include <future>
#include <vector>

#include "core/base/error.h"
#include "core/base/unix_socket.h"
#include "tests/core/admin/running_loop.h"

namespace fairdisk::admin {
namespace {

using namespace std::chrono_literals;

struct Server : RunningLoop {
  explicit Server(Limits limits = {}) {
    Routes routes;
    routes.add("POST", "/echo", [](const Request& request, const Reply& reply) {
      reply({.body = request.body, .content_type = "text/plain"});
    });
    routes.add("GET", "/twice", [](const Request&, const Reply& reply) {
      reply({.body = "first"});
      reply({.body = "second"});
    });
    routes.add("GET", "/later", [this](const Request&, const Reply& reply) { held.set_value(reply); });
    routes.add("POST", "/never", [this](const Request&, const Reply& reply) { unanswered.push_back(reply); });
    routes.add("GET", "/large",
               [](const Request&, const Reply& reply) { reply({.body = std::string(4 * kMiB, 'x')}); });
    routes.add("GET", "/costly", [](const Request&, const Reply& reply) {
      const std::clock_t start = std::clock();
      while (std::clock() - start < CLOCKS_PER_SEC / 100) continue;
      reply({});
    });
    routes.add("GET", "/misuse", [](const Request&, const Reply&) { throw UsageError("a \"bad\"\nname"); });
    routes.add("GET", "/failure", [](const Request&, const Reply&) { throw Error("it broke"); });
    routes.add("GET", "/things/{name}", [](const Request& request, const Reply& reply) {
      reply({.body = request.parameters.at("name")});
    });
    routes.add("DELETE", "/things/{name}",
               [](const Request& request, const Reply&) { throw Busy(request.parameters.at("name")); });
    serve_http(loop, listen().get(), std::move(routes), limits);
    start();
  }

  Response ask(const Request& request) { return exchange(connect(), request, 30s); }

  std::promise<Reply> held;
  std::vector<Reply> unanswered;  // for the loop's thread
};

TEST_CASE_FIXTURE(Server, "a request reaches its handler whatever its query, and the answer comes back") {
  const std::string body(500'000, 'x');
  const Response response = ask({"POST", "/echo?a=b", body});
  CHECK(response.status == 200);
  CHECK(response.content_type == "text/plain");
  CHECK((response.body == body));
}

TEST_CASE_FIXTURE(Server, "a parameter is one whole segment, decoded") {
  CHECK(ask({"GET", "/things/a%2Fb%20c+%25?d"}).body == "a/b c+%");
  for (const char* path : {"/things/a%zz", "/things/a%4", "/things/%"})
    CHECK(ask({"GET", path}).status == 400);
  for (const char* path : {"/things", "/things/", "/things/a/", "/things/a/b", "/things/../echo"}) {
    CHECK(ask({"GET", path}).status == 404);
  }
}

TEST_CASE_FIXTURE(Server,
                  "a refusal arrives as what was thrown, even if it quotes bytes that are not UTF-8") {
  CHECK_THROWS_WITH_AS(throw_error(ask({"DELETE", "/things/a%FF"})), "a\\xff", Busy);
  CHECK_THROWS_AS(throw_error(ask({"GET", "/nothing"})), NotFound);
}

TEST_CASE_FIXTURE(Server, "an unknown path or method is refused with those that would do") {
  const Response missing = ask({"GET", "/nothing"});
  CHECK(missing.status == 404);
  CHECK(error_message(missing).find("/echo") != std::string::npos);

  const Response wrong = ask({"GET", "/echo"});
  CHECK(wrong.status == 405);
  CHECK(wrong.allow == "POST");
}

TEST_CASE_FIXTURE(Server, "what a handler throws becomes a JSON error") {
  const Response misuse = ask({"GET", "/misuse"});
  CHECK(misuse.status == 400);
  CHECK(error_message(misuse) == "a \"bad\"\nname");
  CHECK(ask({"GET", "/failure"}).status == 500);
  CHECK(error_message({.status = 502, .body = "not JSON"}) == "HTTP status 502");
}

TEST_CASE("a handler may answer from another thread, later than a client may take, and holds up nobody") {
  Server server({.timeout = 500ms});
  const Fd waiting = server.connect("GET /later HTTP/1.1\r\nConnection: close\r\n\r\n");
  const Reply reply = server.held.get_future().get();
  CHECK(server.ask({"POST", "/echo", "meanwhile"}).body == "meanwhile");
  std::this_thread::sleep_for(600ms);
  reply({.body = "at last"});
  CHECK(read_until_closed(waiting).ends_with("at last"));
}

TEST_CASE_FIXTURE(Server, "an answer to a client that has gone does no harm") {
  Fd client = connect("GET /later HTTP/1.1\r\n\r\n");
  const Reply reply = held.get_future().get();  // no handler runs for a GET whose client has gone already
  client.reset();
  reply({.body = "too late"});
  CHECK(ask({"POST", "/echo", "still here"}).body == "still here");
}

TEST_CASE_FIXTURE(Server, "each request on a connection gets one answer, in order") {
  const std::string answers =
      read_until_closed(connect("GET /twice HTTP/1.1\r\n\r\n"
                                "POST /echo HTTP/1.1\r\nContent-Length: 4\r\nConnection: close\r\n\r\nlast"));
  CHECK(answers.find("firstHTTP/1.1 200") != std::string::npos);
  CHECK(answers.ends_with("last"));
}

TEST_CASE_FIXTURE(Server, "a body over the limit is refused") {
  CHECK(ask({"POST", "/echo", std::string(4 * kMiB, 'x')}).status == 413);
}

TEST_CASE_FIXTURE(Server, "what is not HTTP is refused, and the connection closed") {
  CHECK(read_until_closed(connect("\x01 nonsense\r\n\r\n")).starts_with("HTTP/1.1 400"));
}

TEST_CASE("a client that never finishes its request is dropped") {
  Server server({.timeout = 50ms});
  CHECK(read_until_closed(server.connect("GET /echo HT")).empty());
}

TEST_CASE_FIXTURE(Server, "a header over the limit is refused by name") {
  CHECK(error_message(ask({"GET", "/" + std::string(kMiB, 'x')})) ==
        "the header is over 8192 bytes; send fewer fields");
}

TEST_CASE("of too many idle connections the oldest are dropped, and a new client is served") {
  Server server({.idle_connections = 2});
  const Fd first = server.connect();
  const Fd second = server.connect("GET /ec");
  const Fd third = server.connect();
  CHECK(read_until_closed(first).empty());
  CHECK(server.ask({"POST", "/echo", "served"}).body == "served");
  CHECK(read_until_closed(second).empty());
}

TEST_CASE("answers that nobody reads, and bodies that never end, hold only so much memory") {
  Server server({.held_bytes = 4 * kMiB});
  const Fd deaf = server.connect("GET /large HTTP/1.1\r\n\r\n");
  char first = 0;
  REQUIRE(::read(deaf.get(), &first, 1) == 1);
  const Fd slow = server.connect("POST /echo HTTP/1.1\r\nContent-Length: 1000\r\n\r\n");
  pollfd dropped{.fd = deaf.get()};
  CHECK(::poll(&dropped, 1, 20'000) == 1);
  CHECK(server.ask({"GET", "/large"}).body.size() == 4 * kMiB);
  CHECK(hung_up(slow.get()));
}

TEST_CASE("past the limit on open requests a process is refused, until some are answered") {
  Server server({.open_requests = 2});
  for (int count = 0; count < 2; ++count) server.connect("POST /never HTTP/1.1\r\n\r\n").reset();
  for (std::size_t open = 0; open < 2;) server.loop.call([&] { open = server.unanswered.size(); });
  const Response refusal = server.ask({"POST", "/echo"});
  CHECK(refusal.status == 503);
  CHECK(error_message(refusal).find("the limit is 2 for a process") != std::string::npos);

  server.loop.call([&] { server.unanswered.front()({}); });
  CHECK(server.ask({"POST", "/echo"}).status == 200);
}

TEST_CASE("a client that asks for work in a loop gets only a part of the time") {
  Server server({.burst = 0ms});
  const auto start = std::chrono::steady_clock::now();
  for (int count = 0; count < 6; ++count) CHECK(server.ask({"GET", "/costly"}).status == 200);
  CHECK(std::chrono::steady_clock::now() - start > 200ms);
}

TEST_CASE_FIXTURE(RunningLoop, "a client gives up on a server that does not answer") {
  const Fd listener = listen();
  CHECK_THROWS_WITH_AS(exchange(connect(), {"GET", "/"}, 50ms), "no answer within 50 ms", Error);
}

}  // namespace
}  // namespace fairdisk::admin
