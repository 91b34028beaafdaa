#include "core/engine/threads/threads.h"

#include <pthread.h>
#include <sys/eventfd.h>

#include <csignal>
#include <cstdlib>

#include "core/base/error.h"
#include "core/base/log.h"

namespace fairdisk::engine {
namespace {

// A new thread inherits its mask, so blocking signals around its birth leaves no gap.
class SignalsBlocked {
 public:
  SignalsBlocked() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before_);
  }
  SignalsBlocked(const SignalsBlocked&) = delete;
  SignalsBlocked& operator=(const SignalsBlocked&) = delete;
  ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &before_, nullptr); }

 private:
  sigset_t before_{};
};

}  // namespace

std::thread start_thread(const char* name, std::function<void()> body) {
  const SignalsBlocked blocked;
  return std::thread([name, body = std::move(body)] {
    pthread_setname_np(pthread_self(), name);
    try {
      body();
    } catch (const std::exception& error) {
      log::error("the engine's {} thread cannot go on: {}", name, error.what());
      std::_Exit(EXIT_FAILURE);
    }
  });
}

Doorbell::Doorbell() : fd_(eventfd(0, EFD_CLOEXEC)) {
  if (!fd_) throw SystemError("cannot create an eventfd");
}

void Doorbell::ring() const { eventfd_write(fd(), 1); }

void Doorbell::wait() const {
  eventfd_t rings = 0;
  while (eventfd_read(fd(), &rings) != 0) {
    if (errno != EINTR) throw SystemError("cannot read an eventfd");
  }
}

}  // namespace fairdisk::engine
