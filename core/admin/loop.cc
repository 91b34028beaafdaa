#include "core/admin/loop.h"

#include <fcntl.h>
#include <sys/socket.h>

#include <algorithm>
#include <atomic>
#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>
#include <boost/asio/signal_set.hpp>
#include <boost/asio/steady_timer.hpp>
#include <list>
#include <vector>

#include "core/admin/fair_quota.h"
#include "core/admin/strands.h"
#include "core/base/descriptors.h"
#include "core/base/error.h"
#include "core/base/fault_log.h"
#include "core/base/unix_socket.h"

namespace fairdisk::admin {
namespace {

namespace asio = boost::asio;
using boost::system::error_code;
using Descriptor = asio::posix::stream_descriptor;

// Out of descriptors, a listener stays readable. Trying again at once would spin.
constexpr std::chrono::milliseconds kAcceptPause{100};

// Connections accepted in one turn of the loop: a full queue is soon through, even if turns are slow.
constexpr std::size_t kAcceptBatch = 64;

constexpr std::size_t kMostIdleConnections = 1024;
constexpr std::size_t kDescriptorsPerIdleConnection = 16;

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
    std::vector<Fd> sockets;
    int error = 0;
    while (error == 0 && sockets.size() < kAcceptBatch) {
      Fd socket(::accept4(listener_.native_handle(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK));
      if (socket) {
        sockets.push_back(std::move(socket));
      } else {
        error = errno;
      }
    }
    if (error == 0 || error == EAGAIN || error == EINTR || error == ECONNABORTED) {
      wait();
    } else {
      rest(error);
    }
    for (Fd& socket : sockets) hand_over(std::move(socket));
  }

  void hand_over(Fd socket) try { accepted_(std::move(socket)); } catch (const std::exception& error) {
    faults_.report("{}", error.what());
  }

  void rest(int cause) {
    faults_.report("{}", SystemError("cannot accept a connection", cause).what());
    pause_.expires_after(kAcceptPause);
    pause_.async_wait([this](error_code error) {
      if (!error) wait();
    });
  }

  Descriptor listener_;
  asio::steady_timer pause_;
  std::function<void(Fd)> accepted_;
  FaultLog faults_{log::Level::warn};
};

// A socket whose peer has yet to speak.
struct IdleSocket {
  IdleSocket(asio::io_context& context, FairQuota& quota, Fd socket)
      : charge(quota, peer_of(socket.get()), [this] { descriptor.close(); }),
        descriptor(context, socket.release()),
        deadline(context) {}

  FairQuota::Charge charge;
  Descriptor descriptor;
  asio::steady_timer deadline;
};

}  // namespace

std::size_t most_idle_connections() {
  return std::min(kMostIdleConnections, descriptor_limit() / kDescriptorsPerIdleConnection);
}

struct Loop::State {
  FairQuota idle{most_idle_connections()};  // outlives the handlers that have charges in it
  asio::io_context context{1};
  std::list<Signals> signals;
  std::list<Acceptor> acceptors;
  FaultLog faults;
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
      state_->faults.report("{}", error.what());
    }
  }
  state_->ended = true;
}

void Loop::stop() { context().stop(); }

void Loop::call(std::function<void()> work) {
  const auto task = std::make_shared<std::packaged_task<void()>>(std::move(work));
  std::future<void> done = task->get_future();
  asio::post(context(), [task] { (*task)(); });
  await_task(std::move(done), state_->ended);
}

void Loop::on_signals(std::initializer_list<int> numbers, std::function<void(int)> caught) {
  state_->signals.emplace_back(context(), numbers, std::move(caught));
}

void Loop::on_connections(int listener, std::function<void(Fd)> accepted) {
  Fd copy(::fcntl(listener, F_DUPFD_CLOEXEC, 0));
  if (!copy) throw SystemError("cannot watch a socket");
  state_->acceptors.emplace_back(context(), std::move(copy), std::move(accepted));
}

void Loop::after(std::chrono::nanoseconds pause, std::function<void()> work) {
  const auto timer = std::make_shared<asio::steady_timer>(context(), pause);
  timer->async_wait([timer, work = std::move(work)](error_code) { work(); });
}

void Loop::when_readable(Fd socket, std::chrono::milliseconds timeout, std::function<void(Fd)> ready) {
  if (is_readable(socket.get())) return ready(std::move(socket));
  const auto idle = std::make_shared<IdleSocket>(context(), state_->idle, std::move(socket));
  idle->charge.take();
  idle->deadline.expires_after(timeout);
  idle->deadline.async_wait([idle](error_code error) {
    if (!error) idle->descriptor.close();
  });
  idle->descriptor.async_wait(Descriptor::wait_read,
                              [this, idle, timeout, ready = std::move(ready)](error_code error) {
                                idle->charge.release();
                                idle->deadline.cancel();
                                if (!error && idle->descriptor.is_open())
                                  when_readable(Fd(idle->descriptor.release()), timeout, ready);
                              });
}

asio::io_context& Loop::context() { return state_->context; }

}  // namespace fairdisk::admin
