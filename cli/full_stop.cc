#include "cli/full_stop.h"

#include <poll.h>
#include <sys/socket.h>

#include "cli/manager.h"
#include "core/base/unix_socket.h"
#include "core/channel/hello.h"
#include "fuse/launcher.h"

namespace fairdisk::cli {
namespace {

// Front ends look for an engine every 50 ms, so after this long without one they have all been.
constexpr std::chrono::milliseconds kQuiet{300};

// One that somebody keeps starting must not hold us up.
constexpr std::chrono::seconds kLongestDismissal{10};

bool speaks_soon(int socket) {
  pollfd entry{.fd = socket, .events = POLLIN};
  return ::poll(&entry, 1, kQuiet.count()) > 0;
}

// Closing a socket with the hello unread would reset it, and the refusal would be lost.
void dismiss(const Fd& socket) {
  if (!speaks_soon(socket.get())) return;
  std::byte hello{};
  receive_packet(socket.get(), {&hello, 1});
  channel::refuse(socket.get(), "`fairdisk stop` has stopped the daemon");
}

}  // namespace

FullStop::FullStop(Manager& manager, Attachments& attachments, fuse::Launcher& fuse, admin::Loop& loop,
                   std::function<void()> unmount_volumes)
    : manager_(manager),
      attachments_(attachments),
      fuse_(fuse),
      loop_(loop),
      unmount_volumes_(std::move(unmount_volumes)) {
  thread_.start();
}

void FullStop::add_route(admin::Routes& routes) {
  routes.add("POST", "/stop", [this](const admin::Request&, const admin::Reply& reply) {
    thread_.post([this, reply] { unmount(reply); });
  });
}

void FullStop::unmount(const admin::Reply& reply) try {
  attachments_.check_all_free();
  unmount_volumes_();
  manager_.post([this, reply] { finish(reply); });
} catch (const std::exception& error) {
  reply(admin::error_response(error));
}

void FullStop::finish(const admin::Reply& reply) try {
  attachments_.shut_down();
  fuse_.stop();
  done_ = true;
  reply({.body = "{}"});
  loop_.call([this] { loop_.stop(); });  // behind the answer
} catch (const std::exception& error) {
  reply(admin::error_response(error));
}

void dismiss_front_ends(const config::RunDir& run_dir) {
  const UnixListener listener(run_dir.engine_socket(), SOCK_SEQPACKET);
  const auto deadline = std::chrono::steady_clock::now() + kLongestDismissal;
  while (speaks_soon(listener.fd()) && std::chrono::steady_clock::now() < deadline) {
    if (const Fd socket = listener.accept()) dismiss(socket);
  }
}

}  // namespace fairdisk::cli
