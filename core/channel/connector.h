#pragma once

#include <chrono>
#include <filesystem>
#include <optional>

#include "core/base/fd.h"
#include "core/channel/hello.h"

namespace fairdisk::channel {

// Short beside a restart, and long enough that many front ends wait at little cost.
inline constexpr std::chrono::milliseconds kRetryPause{50};

// An engine that listens answers at once. One that has not by now is stuck.
inline constexpr std::chrono::milliseconds kAnswerWait{30'000};

struct Link {
  Fd socket;
  Fd memory;
  DiskInfo disk;
};

// Finds a front end its engine, and later the next one, without ever blocking. The first answer binds it
// to that disk, whatever the name comes to mean, and to that grant.
class Connector {
 public:
  // `timeout` is how long each search may last.
  Connector(std::filesystem::path engine_socket, Hello hello, std::chrono::milliseconds timeout)
      : engine_socket_(std::move(engine_socket)), hello_(std::move(hello)), timeout_(timeout) {}

  // Begins a search or carries it on. Until it succeeds, call again when socket() is readable or after
  // kRetryPause. Throws Error if no engine comes in time, or one refuses.
  std::optional<Link> advance();

  int socket() const { return socket_.get(); }  // or -1

 private:
  using Clock = std::chrono::steady_clock;

  Fd say_hello() const;
  Link bind_to(Answer answer);

  std::filesystem::path engine_socket_;
  Hello hello_;
  std::chrono::milliseconds timeout_;
  std::optional<Clock::time_point> deadline_;  // of the search, if there is one
  Fd socket_;                                  // on which a hello awaits its answer
  Clock::time_point answer_due_;
};

}  // namespace fairdisk::channel
