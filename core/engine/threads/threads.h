// How the engine's threads start, fail and wake each other.
#pragma once

#include <atomic>
#include <cstdint>
#include <functional>
#include <thread>

#include "core/base/fd.h"

namespace fairdisk::engine {

// Starts a thread that takes no signals. Nothing can serve without any one of them, so an exception that
// leaves `body` is logged and ends the process. `name` is a literal of at most 15 characters.
std::thread start_thread(const char* name, std::function<void()> body);

// Any thread rings it, and one waits for it. A ring is kept until then.
class Doorbell {
 public:
  Doorbell();
  void ring() const;
  void wait() const;
  int fd() const { return fd_.get(); }  // readable while wait() would not block

 private:
  Fd fd_;
};

// A thread that does one kind of slow work for the issue thread, which never waits for it. The work's
// data belongs to the worker from start() until collect() is true, and to the issue thread otherwise.
class Worker {
 public:
  Worker(const char* name, std::function<void()> work, const Doorbell& when_done);
  ~Worker();  // waits for work under way

  bool idle() const { return state_ == State::idle; }
  void start();    // when idle
  bool collect();  // true once for each start(), when the work is done

 private:
  enum class State : std::uint8_t { idle, working, done };

  std::atomic<State> state_ = State::idle;
  std::atomic<bool> dismissed_ = false;
  Doorbell call_;
  std::thread thread_;
};

}  // namespace fairdisk::engine
