#include "core/channel/write_barrier.h"

#include <doctest/doctest.h>

#include <cerrno>
#include <chrono>
#include <future>

namespace fairdisk::channel {
namespace {

struct Clients {
  int write(WriteBarrier::Writer& writer, bool there) {
    return disk.run(writer, [=] { return there; }, [] { return 0; });
  }

  WriteBarrier disk;
  WriteBarrier::Writer old = disk.join();
};

TEST_CASE_FIXTURE(Clients, "a client that looks gone is served until a later one writes") {
  CHECK(write(old, false) == 0);
  WriteBarrier::Writer later = disk.join();
  CHECK(write(old, false) == 0);
  CHECK(write(later, true) == 0);
  CHECK(write(old, false) == ESHUTDOWN);
}

TEST_CASE_FIXTURE(Clients, "a dead client's very first write does not follow its successor's") {
  WriteBarrier::Writer later = disk.join();
  CHECK(write(later, true) == 0);
  CHECK(write(old, false) == ESHUTDOWN);
}

TEST_CASE_FIXTURE(Clients, "clients that were there together may each stop sending") {
  WriteBarrier::Writer later = disk.join();
  for (const bool there : {true, true, false}) {
    CHECK(write(old, there) == 0);
    CHECK(write(later, there) == 0);
  }
}

TEST_CASE_FIXTURE(Clients, "a later client waits for the writes under way, and their client does not") {
  std::promise<void> begun, landed;
  const auto slow_write = [&] {
    begun.set_value();
    landed.get_future().wait();
    return EIO;
  };
  auto slow = std::async(std::launch::async, [&] { return disk.run(old, [] { return true; }, slow_write); });
  begun.get_future().wait();

  WriteBarrier::Writer later = disk.join();
  auto next = std::async(std::launch::async, [&] { return write(later, true); });
  CHECK(next.wait_for(std::chrono::milliseconds(50)) == std::future_status::timeout);
  CHECK(write(old, true) == 0);
  landed.set_value();
  CHECK(slow.get() == EIO);
  CHECK(next.get() == 0);
}

}  // namespace
}  // namespace fairdisk::channel
