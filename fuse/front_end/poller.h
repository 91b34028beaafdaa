#pragma once

#include <sys/epoll.h>

#include <array>
#include <chrono>
#include <cstdint>
#include <optional>
#include <span>

#include "core/base/error.h"
#include "core/base/fd.h"

namespace fairdisk::fuse {

// Tells which descriptors are readable, by keys. One that is closed is forgotten.
class Poller {
 public:
  Poller() : epoll_(::epoll_create1(EPOLL_CLOEXEC)) {
    if (!epoll_) throw SystemError("cannot make an epoll descriptor");
  }

  // Does nothing for one that is watched already.
  void watch(int fd, std::uint64_t key) {
    epoll_event event{.events = EPOLLIN, .data = {.u64 = key}};
    if (::epoll_ctl(epoll_.get(), EPOLL_CTL_ADD, fd, &event) != 0 && errno != EEXIST) {
      throw SystemError("cannot watch a descriptor");
    }
  }

  std::span<const epoll_event> wait(std::optional<std::chrono::milliseconds> timeout) {
    const int count =
        ::epoll_wait(epoll_.get(), events_.data(), kBatch, timeout ? static_cast<int>(timeout->count()) : -1);
    if (count < 0 && errno != EINTR) throw SystemError("cannot wait for requests");
    return std::span(events_).first(count < 0 ? 0 : count);
  }

 private:
  static constexpr int kBatch = 64;  // any others come next time

  Fd epoll_;
  std::array<epoll_event, kBatch> events_{};
};

}  // namespace fairdisk::fuse
