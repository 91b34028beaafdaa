#include "core/admin/task_thread.h"

#include "core/base/error.h"
#include "tests/core/admin/running_loop.h"

namespace fairdisk::admin {
namespace {

using namespace std::chrono_literals;

TEST_CASE("tasks run in order, also after one has thrown") {
  std::string order;
  std::promise<void> done;
  TaskThread tasks("test");
  tasks.post([&] { order += 'a'; });
  tasks.post([] { throw Error("a task failed, as this test means it to"); });
  tasks.start();
  tasks.post([&] { order += 'b'; });
  tasks.post([&] { done.set_value(); });
  done.get_future().wait();
  CHECK(order == "ab");
}

TEST_CASE("stopping tells of a task that is stuck, and drops those behind it") {
  std::promise<void> begun;
  std::promise<void> release;
  bool ran = false;
  TaskThread tasks("test");
  tasks.post([&] {
    begun.set_value();
    release.get_future().wait();
  });
  tasks.post([&] { ran = true; });
  tasks.start();
  begun.get_future().wait();
  CHECK_FALSE(tasks.stop(10ms));
  release.set_value();
  CHECK(tasks.stop(30s));
  CHECK_FALSE(ran);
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
