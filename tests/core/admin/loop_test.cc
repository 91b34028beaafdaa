#include <fcntl.h>

#include <csignal>

#include "core/base/error.h"
#include "tests/core/admin/running_loop.h"

namespace fairdisk::admin {
namespace {

using namespace std::chrono_literals;

void say(const Fd& socket, std::string_view words) {
  CHECK(::write(socket.get(), words.data(), words.size()) > 0);
}

TEST_CASE_FIXTURE(RunningLoop, "a connection is not inherited by the processes that we start") {
  loop.on_connections(listen().get(),
                      [](Fd socket) { say(socket, ::fcntl(socket.get(), F_GETFD) ? "ours" : "leaks"); });
  start();
  CHECK(read_until_closed(connect()) == "ours");
}

TEST_CASE_FIXTURE(RunningLoop, "the loop goes on accepting after a callback has thrown") {
  loop.on_connections(listen().get(), [first = true](Fd socket) mutable {
    if (std::exchange(first, false)) throw Error("this failure is part of a test");
    say(socket, "served");
  });
  start();
  CHECK(read_until_closed(connect()).empty());
  CHECK(read_until_closed(connect()) == "served");
}

TEST_CASE_FIXTURE(RunningLoop, "a socket is handed back when its peer speaks, and closed if it never does") {
  loop.on_connections(listen().get(), [this](Fd socket) {
    loop.when_readable(std::move(socket), 50ms, [](Fd readable) { say(readable, "heard"); });
  });
  const Fd idle = connect();
  const Fd talkative = connect("hello");
  start();
  CHECK(read_until_closed(talkative) == "heard");
  CHECK(read_until_closed(idle).empty());
}

TEST_CASE("a signal that comes before the loop runs is not lost") {
  Loop loop;
  int caught = 0;
  loop.on_signals({SIGUSR1}, [&](int number) {
    caught = number;
    loop.stop();
  });
  std::raise(SIGUSR1);
  loop.run();
  CHECK(caught == SIGUSR1);
}

}  // namespace
}  // namespace fairdisk::admin
