// HTTP/1.1 on a Unix socket, both ends.
#pragma once

#include <chrono>
#include <cstdint>

#include "core/admin/loop.h"
#include "core/admin/routes.h"
#include "core/base/fd.h"
#include "core/base/sizes.h"

namespace fairdisk::admin {

struct Limits {
  // For a client to send a whole request, or to take a whole response. Handlers may take longer.
  std::chrono::milliseconds timeout = std::chrono::seconds(30);

  // Requests carry a few settings, never data.
  std::uint64_t body_bytes = kMiB;

  // Connections that wait for their client to send or to read, and the bodies and answers that they hold.
  // Past either, the process that has the most loses its oldest. The status of 1,000 disks is 4 MiB.
  std::uint64_t idle_connections = most_idle_connections();
  std::uint64_t held_bytes = 128 * kMiB;

  // Requests of one process that await their answers: Docker may mount every volume of a host at once.
  // All processes together may have twice as many.
  std::uint64_t open_requests = 1024;

  // A socket's handlers get a fifth of the loop's time, and may take their part of this much at once.
  std::chrono::milliseconds burst = std::chrono::seconds(5);
};

// Answers requests on a listening socket for as long as the loop runs.
void serve_http(Loop& loop, int listener, Routes routes, Limits limits = {});

// Sends one request on a connected socket and waits for the answer. Throws an Error if none comes.
Response exchange(Fd socket, const Request& request, std::chrono::milliseconds timeout);

}  // namespace fairdisk::admin
