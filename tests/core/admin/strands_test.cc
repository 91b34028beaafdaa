#include "core/admin/strands.h"

#include <latch>

#include "core/base/error.h"
#include "tests/core/admin/running_loop.h"

namespace fairdisk::admin {
namespace {

using namespace std::chrono_literals;

TEST_CASE("the tasks of one key run in order, also after one has thrown") {
  std::string order;
  Strands strands;
  strands.post("key", [&] { order += 'a'; });
  strands.post("key", [] { throw Error("a task failed, as this test means it to"); });
  for (const char name : std::string("bcdefgh")) strands.post("key", [&order, name] { order += name; });
  CHECK_THROWS_AS(strands.call("key", [] { throw Busy("in use"); }), Busy);
  CHECK(order == "abcdefgh");
}

TEST_CASE("however many keys are blocked, another's task runs") {
  constexpr int kKeys = 100;
  std::latch all_begun(kKeys + 1);
  std::atomic<int> done = 0;
  Strands strands;
  for (int key = 0; key < kKeys; ++key) {
    strands.post(std::to_string(key), [&] { ++done; });
    strands.post(std::to_string(key), [&] { all_begun.arrive_and_wait(); });
  }
  strands.call("other", [&] { all_begun.arrive_and_wait(); });
  CHECK(done == kKeys);
}

TEST_CASE("stopping tells of a task that is stuck, and drops those behind it") {
  std::promise<void> begun;
  std::promise<void> release;
  bool ran = false;
  Strands tasks;
  tasks.post("key", [&] {
    begun.set_value();
    release.get_future().wait();
  });
  tasks.post("key", [&] { ran = true; });
  begun.get_future().wait();
  CHECK_FALSE(tasks.stop(10ms));
  CHECK_THROWS_WITH(tasks.call("key", [] {}), doctest::Contains("the daemon is stopping"));
  release.set_value();
  CHECK(tasks.stop(30s));
  CHECK_FALSE(ran);
}

TEST_CASE("a call whose task is running at a stop gets that task's result") {
  std::latch begun(1);
  Strands strands;
  auto call = std::async(std::launch::async, [&] {
    strands.call("key", [&] {
      begun.count_down();
      std::this_thread::sleep_for(100ms);
      throw Busy("in use");
    });
  });
  begun.wait();
  CHECK(strands.stop(30s));
  CHECK_THROWS_AS(call.get(), Busy);
}

TEST_CASE_FIXTURE(RunningLoop,
                  "a call to the loop passes on what it throws, and fails once the loop has ended") {
  start();
  CHECK_THROWS_AS(loop.call([] { throw Busy("in use"); }), Busy);
  loop.call([this] { loop.stop(); });
  CHECK_THROWS_WITH(loop.call([] {}), doctest::Contains("the daemon is stopping"));
}

}  // namespace
}  // namespace fairdisk::admin
