#include "core/store/waits.h"

#include <poll.h>
#include <sys/epoll.h>

#include <cerrno>

namespace fairdisk::store {

void Wait::start() {
  if (!std::exchange(pending_, true)) submit();
}

void Wait::cancel() {
  if (pending_ && !std::exchange(cancelled_, true)) ring_.cancel(*this);
}

void Wait::end(Outcome outcome) {
  pending_ = false;
  callback_(std::exchange(cancelled_, false) ? Outcome::cancelled : outcome);
}

void Timer::completed(int result) { end(result == -ETIME ? Outcome::happened : Outcome::failed); }

void SocketWait::submit() {
  if (filter_) return ring_.poll(*this, filter_.get(), POLLIN);
  ring_.poll(*this, socket_, events_);
}

// io_uring reports POLLRDHUP unasked, so once the peer has stopped sending, every poll of the socket ends at
// once. From then on we wait through an epoll instance, which reports only what is asked for.
void SocketWait::completed(int result) {
  if (result != POLLRDHUP || cancelled_) return end(result < 0 ? Outcome::failed : Outcome::happened);
  if (!make_filter()) return end(Outcome::failed);
  submit();
}

bool SocketWait::make_filter() {
  Fd filter(::epoll_create1(EPOLL_CLOEXEC));
  epoll_event wanted{.events = events_};
  if (!filter || ::epoll_ctl(filter.get(), EPOLL_CTL_ADD, socket_, &wanted) != 0) return false;
  filter_ = std::move(filter);
  return true;
}

}  // namespace fairdisk::store
