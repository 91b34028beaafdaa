// How the engine's threads start, fail and wake each other.
#pragma once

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

}  // namespace fairdisk::engine
