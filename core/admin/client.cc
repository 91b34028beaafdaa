#include "core/admin/client.h"

#include <fmt/core.h>
#include <sys/socket.h>

#include <thread>

#include "core/admin/http.h"
#include "core/admin/json.h"
#include "core/base/error.h"
#include "core/base/unix_socket.h"

namespace fairdisk::admin {
namespace {

// Long enough for a daemon on an overloaded machine.
constexpr std::chrono::seconds kTimeout{10};

// A change waits for those before it, and one of them may be making a file system on a slow disk.
constexpr std::chrono::minutes kChangeTimeout{5};

constexpr std::chrono::milliseconds kBusyPause{100};

Response send_request(const config::RunDir& run_dir, const Request& request) {
  Fd socket = connect_unix(run_dir.admin_socket(), SOCK_STREAM);
  if (!socket) {
    throw Unreachable(
        fmt::format("no daemon runs at {}; start `fairdisk serve`, or give its run_dir with --run-dir",
                    run_dir.path().native()));
  }
  try {
    return exchange(std::move(socket), request, request.method == "GET" ? kTimeout : kChangeTimeout);
  } catch (const Error& error) {
    throw Unreachable(
        fmt::format("the daemon at {}: {}; see its log", run_dir.path().native(), error.what()));
  }
}

}  // namespace

void retry_while_busy(std::chrono::nanoseconds wait,
                      const std::function<void(std::chrono::nanoseconds)>& attempt) {
  const auto began = std::chrono::steady_clock::now();
  for (;; std::this_thread::sleep_for(kBusyPause)) {
    const std::chrono::nanoseconds waited = std::chrono::steady_clock::now() - began;
    try {
      return attempt(waited);
    } catch (const Busy&) {
      if (waited >= wait) throw;
    }
  }
}

std::string ask_daemon(const config::RunDir& run_dir, const Request& request, std::chrono::nanoseconds wait) {
  Response response;
  retry_while_busy(wait, [&](auto) {
    response = send_request(run_dir, request);
    if (response.status >= 300) throw_error(response);
  });
  return std::move(response.body);
}

boost::json::value describe(const config::RunDir& run_dir, const std::string& route) {
  return parse_answer(ask_daemon(run_dir, {"GET", route}));
}

std::optional<boost::json::value> try_to_describe(const config::RunDir& run_dir,
                                                  const std::string& route) try {
  return describe(run_dir, route);
} catch (const NotFound&) {
  return std::nullopt;
}

}  // namespace fairdisk::admin
