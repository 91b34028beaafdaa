#include "daemon/shutdown.h"

#include <fmt/core.h>
#include <poll.h>
#include <sys/socket.h>

#include "attach/users.h"
#include "core/admin/json.h"
#include "core/base/log.h"
#include "core/base/unix_socket.h"
#include "core/channel/hello.h"
#include "daemon/exports/admissions.h"
#include "daemon/run_lock.h"
#include "daemon/settings/manager.h"
#include "fuse/launcher.h"

namespace fairdisk::daemon {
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

// Whether a front end waits for an engine on behalf of a client that may write.
bool writer_waits(const config::RunDir& run_dir) {
  const UnixListener listener(run_dir.engine_socket(), SOCK_SEQPACKET);
  const auto deadline = std::chrono::steady_clock::now() + kQuiet;
  while (std::chrono::steady_clock::now() < deadline && speaks_soon(listener.fd())) {
    try {
      const Fd socket = listener.accept();
      if (!socket || !speaks_soon(socket.get())) continue;
      const std::optional<channel::Hello> hello = channel::receive_hello(socket.get());
      if (hello && hello->token && hello->intent == channel::Intent::resume) return true;
    } catch (const Error& error) {
      log::debug("{}", error.what());  // no engine of ours would serve that one
    }
  }
  return false;
}

Force force_in(const admin::Request& request) {
  const boost::json::value force = admin::object_in(request.body)["force"];
  if (force == "unmounted") return Force::unmounted;
  return admin::is_set(force, "force") ? Force::all : Force::none;
}

}  // namespace

Shutdown::Shutdown(engine::Engine& engine, const Manager& manager, Admissions& admissions,
                   Attachments& attachments, fuse::Launcher& fuse, admin::Loop& loop, Steps steps)
    : engine_(engine),
      manager_(manager),
      admissions_(admissions),
      attachments_(attachments),
      fuse_(fuse),
      loop_(loop),
      steps_(std::move(steps)) {}

void Shutdown::add_route(admin::Routes& routes) {
  routes.add("POST", "/stop", [this](const admin::Request& request, const admin::Reply& reply) {
    strand_.post("shutdown", [this, force = force_in(request), request, reply] {
      admin::answer(request, reply, [&] {
        run(force);
        return admin::Response{.body = "{}"};
      });
      if (done_) loop_.call([this] { loop_.stop(); });  // behind the answer
    });
  });
}

void Shutdown::check_holders(Force force) {
  if (force == Force::all) return;
  fuse_.settle();
  admissions_.review_all();
  const std::map<Uuid, engine::LeaseState> leases = engine_.leases();
  const auto state = manager_.state();
  for (const auto& [name, disk] : state->disks) {
    if (!leases.contains(disk.uuid)) continue;
    if (force == Force::none) {
      engine_.check_unheld(disk.uuid,
                           [](const Holder& holder) { return holder.kind != Holder::Kind::device; });
      continue;
    }
    for (const Holder& holder : leases.at(disk.uuid).holders) {
      std::optional<std::filesystem::path> device;
      if (holder.kind == Holder::Kind::process) device = attach::claimed_nbd_device_of(holder.pid);
      if (holder.kind == Holder::Kind::file)
        device = attach::claimed_loop_device_on(fuse_.directory().value_or("") / name);
      if (device)
        throw Busy(fmt::format("disk {} is mounted or otherwise in use as {}; end that first", name,
                               device->native()));
    }
  }
}

// Holders are asked about again, since detaching can take long.
void Shutdown::prepare(Force force) try {
  attachments_.check_all_free();
  check_holders(force);
  steps_.unmount_volumes();
  attachments_.shut_down();
  check_holders(force);
} catch (...) {
  attachments_.reopen();
  throw;
}

void Shutdown::run(Force force) {
  prepare(force);
  fuse_.stop();
  done_ = true;
  steps_.stop_engine();
}

void clear_leftovers(const config::RunDir& run_dir, Force force) {
  const Fd lock = claim_run_dir(run_dir);
  attach::Records records(run_dir.attached());
  records.recover(std::nullopt);
  if (const auto names = records.names(); !names.empty()) {
    throw Error(fmt::format(
        "disk {} is attached, and no daemon runs to flush it; start `fairdisk serve`, and then stop again",
        names.front()));
  }
  if (force == Force::none && writer_waits(run_dir)) {
    throw Busy(
        "a client that may have writes in hand waits for a daemon; start `fairdisk serve`, or cut it off "
        "with --force");
  }
  fuse::stop_front_end(run_dir);
  dismiss_idle_keepers(run_dir);
  dismiss_front_ends(run_dir);
}

void dismiss_front_ends(const config::RunDir& run_dir) {
  const UnixListener listener(run_dir.engine_socket(), SOCK_SEQPACKET);
  const auto deadline = std::chrono::steady_clock::now() + kLongestDismissal;
  while (speaks_soon(listener.fd()) && std::chrono::steady_clock::now() < deadline) {
    if (const Fd socket = listener.accept()) dismiss(socket);
  }
}

}  // namespace fairdisk::daemon
