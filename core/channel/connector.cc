#include "core/channel/connector.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>

#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::channel {

std::optional<Link> Connector::advance() {
  const Clock::time_point now = Clock::now();
  if (!deadline_) deadline_ = now + timeout_;

  if (!socket_) {
    socket_ = say_hello();
    answer_due_ = now + kAnswerWait;
  } else if (pollfd entry{.fd = socket(), .events = POLLIN}; ::poll(&entry, 1, 0) > 0) {
    if (std::optional<Answer> answer = receive_answer(socket())) return bind_to(std::move(*answer));
    socket_.reset();
  } else if (now >= answer_due_) {
    socket_.reset();
  }

  if (socket_ || now < *deadline_) return std::nullopt;
  throw Error(fmt::format("no engine answered at {} within {:g} s; start one with `fairdisk serve`",
                          engine_socket_.string(), std::chrono::duration<double>(timeout_).count()));
}

Fd Connector::say_hello() const {
  try {
    Fd socket = connect_unix(engine_socket_, SOCK_SEQPACKET | SOCK_NONBLOCK);
    if (socket && send_hello(socket.get(), hello_)) return socket;
  } catch (const SystemError& error) {
    if (error.code() != EAGAIN) throw;  // which means that too many others are calling
  }
  return {};
}

Link Connector::bind_to(Answer answer) {
  deadline_.reset();
  hello_.kind = Hello::Kind::join;
  hello_.name.clear();
  hello_.uuid = answer.disk.uuid;
  if (!hello_.token) hello_.token = answer.disk.token;
  if (hello_.intent == Intent::write) {
    hello_.intent = answer.disk.writing == Writing::granted ? Intent::resume : Intent::read;
  }
  return {std::move(socket_), std::move(answer.memory), answer.disk};
}

}  // namespace fairdisk::channel
