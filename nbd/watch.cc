#include "nbd/watch.h"

#include <boost/asio/io_context.hpp>
#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/steady_timer.hpp>

#include "core/base/descriptors.h"

namespace fairdisk::nbd {
namespace {

namespace asio = boost::asio;

// Cancelling does not stop a handler that is queued already.
struct Guarded {
  void operator()(const boost::system::error_code&) const {
    if (!alive.expired()) handler();
  }

  std::weak_ptr<void> alive;
  Watch::Handler handler;
};

}  // namespace

struct Watch::State {
  State(asio::io_context& io, int fd) : descriptor(io, fd), timer(io) {}

  asio::posix::stream_descriptor descriptor;
  asio::steady_timer timer;
};

Watch::Watch(asio::io_context& io, int fd) : state_(std::make_shared<State>(io, fd)) {}

Watch::~Watch() { state_->descriptor.release(); }

void Watch::when_readable(Handler handler) {
  Handler confirmed = [this, handler = std::move(handler)] {
    is_readable(state_->descriptor.native_handle()) ? handler() : when_readable(handler);
  };
  state_->descriptor.async_wait(asio::posix::descriptor_base::wait_read,
                                Guarded{state_, std::move(confirmed)});
}

void Watch::after(std::chrono::milliseconds pause, Handler handler) {
  state_->timer.expires_after(pause);
  state_->timer.async_wait(Guarded{state_, std::move(handler)});
}

}  // namespace fairdisk::nbd
