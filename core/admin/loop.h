#pragma once

#include <chrono>
#include <functional>
#include <initializer_list>
#include <memory>

#include "core/base/fd.h"

namespace boost::asio {
class io_context;
}

namespace fairdisk::admin {

// How many connections to one socket may wait for their clients to speak: 1024, unless that would take
// more than a small part of our descriptors. A real client speaks at once.
std::size_t most_idle_connections();

// The admin thread's event loop, which keeps Asio out of its users' files. Callbacks run inside run().
// One that throws is logged, and the loop goes on: a bad client must not end the daemon.
class Loop {
 public:
  Loop();
  ~Loop();

  void run();   // until stop()
  void stop();  // from any thread

  // Runs `work` inside run(), waits for that, and passes on what it throws. For other threads only.
  // Throws Error if run() has ended.
  void call(std::function<void()> work);

  // Catches these signals from now on. One that comes before run() is delivered there.
  void on_signals(std::initializer_list<int> numbers, std::function<void(int)> caught);

  // Hands over each connection to a listening socket, non-blocking and closed on exec.
  // The loop keeps a descriptor of its own for the listener.
  void on_connections(int listener, std::function<void(Fd)> accepted);

  // For any thread.
  void after(std::chrono::nanoseconds pause, std::function<void()> work);

  // Hands the socket back once it has something to read, or closes it after `timeout`. If too many wait,
  // those of the process that has the most are closed sooner.
  void when_readable(Fd socket, std::chrono::milliseconds timeout, std::function<void(Fd)> ready);

  boost::asio::io_context& context();

 private:
  struct State;
  std::unique_ptr<State> state_;
};

}  // namespace fairdisk::admin
