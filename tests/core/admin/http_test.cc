#include "core/admin/http.h"

#include <future>

#include "core/base/error.h"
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
};

TEST_CASE_FIXTURE(Server, "a request reaches its handler whatever its query, and the answer comes back") {
  const std::string body(500'000, 'x');
  const Response response = ask({"POST", "/echo?a=b", body});
  CHECK(response.status == 200);
  CHECK(response.content_type == "text/plain");
  CHECK((response.body == body));
}

TEST_CASE_FIXTURE(Server, "a parameter is one whole segment, decoded") {
  CHECK(ask({"GET", "/things/a%2Fb%20c%zz%4?d"}).body == "a/b c%zz%4");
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
  Server server({.patience = 500ms});
  const Fd waiting = server.connect("GET /later HTTP/1.1\r\nConnection: close\r\n\r\n");
  const Reply reply = server.held.get_future().get();
  CHECK(server.ask({"POST", "/echo", "meanwhile"}).body == "meanwhile");
  std::this_thread::sleep_for(600ms);
  reply({.body = "at last"});
  CHECK(read_until_closed(waiting).ends_with("at last"));
}

TEST_CASE_FIXTURE(Server, "an answer to a client that has gone does no harm") {
  connect("GET /later HTTP/1.1\r\n\r\n").reset();
  held.get_future().get()({.body = "too late"});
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
  Server server({.patience = 50ms});
  CHECK(read_until_closed(server.connect("GET /echo HT")).empty());
}

TEST_CASE_FIXTURE(RunningLoop, "a client gives up on a server that does not answer") {
  const Fd listener = listen();
  CHECK_THROWS_WITH_AS(exchange(connect(), {"GET", "/"}, 50ms), "no answer within 50 ms", Error);
}

}  // namespace
}  // namespace fairdisk::admin
