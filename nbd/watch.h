#pragma once

#include <chrono>
#include <functional>
#include <memory>

namespace boost::asio {
class io_context;
}

namespace fairdisk::nbd {

// Waits on a descriptor that something else owns. No handler runs once the Watch is destroyed, and a
// handler may destroy it.
class Watch {
 public:
  using Handler = std::function<void()>;

  Watch(boost::asio::io_context& io, int fd);
  ~Watch();

  void when_readable(Handler handler);
  void after(std::chrono::milliseconds pause, Handler handler);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

}  // namespace fairdisk::nbd
