// The daemon: the one place where config, pool, engine, front ends and the admin API meet.
#include <sys/resource.h>
#include <sys/socket.h>

#include <csignal>
#include <cstdlib>

#include "cli/calibration.h"
#include "cli/commands.h"
#include "cli/pool_setup.h"
#include "cli/reception.h"
#include "cli/reconcile.h"
#include "cli/run_lock.h"
#include "cli/status_json.h"
#include "core/admin/http.h"
#include "core/base/log.h"
#include "core/config/values.h"
#include "nbd/launcher.h"

namespace fairdisk::cli {
namespace {

// Each disk takes a descriptor and each connection a few, while the soft limit is often 1024.
void raise_descriptor_limit() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

// Opening and measuring a pool take seconds, and may be cut short at any point: both are safe against
// crashes.
void set_signals_for_startup() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGHUP, SIG_IGN);
  for (const int number : {SIGTERM, SIGINT}) std::signal(number, [](int) { std::_Exit(EXIT_SUCCESS); });
}

void set_signals_for_serving(admin::Loop& loop) {
  loop.on_signals({SIGHUP}, [](int) { log::info("ignoring SIGHUP; restart to apply a changed config"); });
  loop.on_signals({SIGTERM, SIGINT}, [&loop](int) { loop.stop(); });
}

void warn_about(const config::Config& config, const store::Pool& pool) {
  if (!pool.device().direct) {
    log::warn(
        "{} does not support O_DIRECT, so IO goes through the page cache. Data is as safe, but control times "
        "the cache and not the device, and writeback ignores weights: shares and latency targets may be "
        "missed. Put the pool on a block device, ext4 or XFS",
        config.device.path.native());
  }
  for (const store::Disk& disk : unserved_disks(config, pool.label())) {
    log::warn("disk {} ({}) is not in the config; it is kept, unserved", disk.name,
              config::format_size(disk.size));
  }
}

admin::Routes admin_routes(const config::Config& config, const store::DeviceTraits& device,
                           const store::Label& label, engine::Engine& engine) {
  admin::Routes routes;
  routes.add("GET", "/status", [&](const admin::Request&, const admin::Reply& reply) {
    reply({.body = status_json(config, device, label, engine.snapshot())});
  });
  return routes;
}

// The sockets exist for as long as this runs. The admin socket comes last, so that it means "ready".
void accept_until_stopped(admin::Loop& loop, const config::Config& config, const nbd::Programs& programs,
                          const store::Pool& pool, engine::Engine& engine) {
  const config::RunDir& run_dir = config.run_dir;
  const store::DeviceTraits& device = pool.device();
  const store::Label label = pool.label();  // a copy: asking the pool can mean waiting for the device

  Reception reception(loop, run_dir.engine_socket(), engine);
  nbd::Launcher launcher(loop.context(), programs, run_dir.engine_socket(),
                         std::chrono::ceil<std::chrono::milliseconds>(config.nbd.reconnect));
  for (const config::Disk& wanted : config.disks) {
    const store::Disk& disk = *label.find(wanted.name);
    reception.offer(disk.name, {disk.uuid, disk.size, device.sector_size});
    launcher.add(disk.name, disk.uuid, run_dir.disk_socket(disk.name));
  }
  const UnixListener admin_socket(run_dir.admin_socket(), SOCK_STREAM);
  admin::serve_http(loop, admin_socket.fd(), admin_routes(config, device, label, engine));

  log::info("serving {} disk(s) of {} at {}", config.disks.size(), device.path.native(),
            run_dir.disks().native());
  loop.run();
}

}  // namespace

void serve(const std::filesystem::path& config_file) {
  set_signals_for_startup();
  raise_descriptor_limit();
  const config::Config config = config::load(config_file);
  preflight(config);
  const nbd::Programs programs = nbd::Programs::find();

  // Nothing has been changed up to here.
  const Fd lock = claim_run_dir(config.run_dir);
  const std::unique_ptr<store::Pool> pool = store::open_pool(pool_spec(config));
  // New disks come afterwards, which leaves the measurements more room.
  if (needs_profile(config, pool->label())) profile_pool(*pool, profile::Effort::quick);
  provide_disks(config, *pool);
  warn_about(config, *pool);

  admin::Loop loop;
  engine::Engine engine(*pool, config.policy, tuning_for(config, pool->label()));
  reconcile(config, pool->label(), engine);
  set_signals_for_serving(loop);
  accept_until_stopped(loop, config, programs, *pool, engine);

  if (!engine.stop()) std::_Exit(EXIT_FAILURE);  // a thread may still be using the pool
  log::info("stopped");
}

}  // namespace fairdisk::cli
