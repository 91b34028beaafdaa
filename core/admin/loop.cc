#include "core/admin/loop.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <atomic>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <future>
#include <list>

#include "core/base/error.h"
#include "core/base/log.h"

namespace fairdisk::admin {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;
using Descriptor = asio::posix::stream_descriptor;

// Out of descriptors, a listener stays readable. Trying again at once would spin.
constexpr std::chrono::seconds kAcceptPause{1};

// How soon a caller notices that the loop has ended without running its call.
constexpr std::chrono::milliseconds kCallCheck{20};

class Signals {
 public:
  Signals(asio::io_context& context, std::initializer_list<int> numbers, std::function<void(int)> caught)
      : set_(context), caught_(std::move(caught)) {
    for (const int number : numbers) set_.add(number);
    wait();
  }

 private:
  void wait() {
    set_.async_wait([this](error_code error, int number) {
      if (error) return;
      wait();
      caught_(number);
    });
  }

  asio::signal_set set_;
  std::function<void(int)> caught_;
};

// Asio's own acceptor cannot set close-on-exec atomically, and other threads start processes.
class Acceptor {
 public:
  Acceptor(asio::io_context& context, Fd listener, std::function<void(Fd)> accepted)
      : listener_(context, listener.release()), pause_(context), accepted_(std::move(accepted)) {
    listener_.non_blocking(true);
    wait();
  }

 private:
  void wait() {
    listener_.async_wait(Descriptor::wait_read, [this](error_code error) {
      if (!error) accept();
    });
  }

  void accept() {
    Fd socket(::accept4(listener_.native_handle(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
    if (!socket && errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
      log::warn("{}", SystemError("cannot accept a connection").what());
      pause_.expires_after(kAcceptPause);
      pause_.async_wait([this](error_code error) {
        if (!error) wait();
      });
      return;
    }
    wait();
    if (socket) accepted_(std::move(socket));
  }

  Descriptor listener_;
  asio::steady_timer pause_;
  std::function<void(Fd)> accepted_;
};

}  // namespace

struct Loop::State {
  asio::io_context context{1};
  std::list<Signals> signals;
  std::list<Acceptor> acceptors;
  std::atomic<bool> ended = false;
};

Loop::Loop() : state_(std::make_unique<State>()) {}
Loop::~Loop() = default;

void Loop::run() {
  const auto stay = asio::make_work_guard(context());
  while (!context().stopped()) {
    try {
      context().run();
    } catch (const std::exception& error) {
      log::error("{}", error.what());
    }
  }
  state_->ended = true;
}

void Loop::stop() { context().stop(); }

void Loop::call(std::function<void()> work) {
  const auto task = std::make_shared<std::packaged_task<void()>>(std::move(work));
  std::future<void> done = task->get_future();
  asio::post(context(), [task] { (*task)(); });
  while (done.wait_for(kCallCheck) != std::future_status::ready) {
    if (state_->ended) throw Error("the daemon is stopping");
  }
  done.get();
}

void Loop::on_signals(std::initializer_list<int> numbers, std::function<void(int)> caught) {
  state_->signals.emplace_back(context(), numbers, std::move(caught));
}

void Loop::on_connections(int listener, std::function<void(Fd)> accepted) {
  Fd copy(::fcntl(listener, F_DUPFD_CLOEXEC, 0));
  if (!copy) throw SystemError("cannot watch a socket");
  state_->acceptors.emplace_back(context(), std::move(copy), std::move(accepted));
}

void Loop::when_readable(Fd socket, std::chrono::milliseconds patience, std::function<void(Fd)> ready) {
  auto descriptor = std::make_shared<Descriptor>(context(), socket.release());
  auto deadline = std::make_shared<asio::steady_timer>(context(), patience);
  deadline->async_wait([descriptor](error_code error) {
    if (!error) descriptor->close();
  });
  descriptor->async_wait(Descriptor::wait_read,
                         [descriptor, deadline, ready = std::move(ready)](error_code error) {
                           deadline->cancel();
                           if (!error && descriptor->is_open()) ready(Fd(descriptor->release()));
                         });
}

asio::io_context& Loop::context() { return state_->context; }

}  // namespace fairdisk::admin
