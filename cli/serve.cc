// The daemon: the one place where config, pool, engine, front ends and the admin API meet.
#include <malloc.h>
#include <sys/resource.h>
#include <sys/socket.h>

#include <csignal>
#include <cstdlib>
#include <cstring>

#include "cli/admin_routes.h"
#include "cli/attachments.h"
#include "cli/calibration.h"
#include "cli/commands.h"
#include "cli/freezer.h"
#include "cli/full_stop.h"
#include "cli/fuse_files.h"
#include "cli/manager.h"
#include "cli/metrics/exporter.h"
#include "cli/nbd_sockets.h"
#include "cli/pool_setup.h"
#include "cli/readiness.h"
#include "cli/reception.h"
#include "cli/run_lock.h"
#include "cli/volume_driver.h"
#include "core/admin/http.h"
#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "core/base/sizes.h"
#include "core/config/values.h"

namespace fairdisk::cli {
namespace {

// Each disk takes a descriptor and each connection a few, while the soft limit is often 1024.
void raise_descriptor_limit() {
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = limit.rlim_max;
  ::setrlimit(RLIMIT_NOFILE, &limit);
}

// The status of many disks is large. glibc would come to keep that much for each thread that has made one.
void return_large_blocks_to_the_system() { ::mallopt(M_MMAP_THRESHOLD, kMiB); }

// Opening and measuring a pool take seconds, and may be cut short at any point: both are safe against
// crashes.
void set_signals_for_startup() {
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGHUP, SIG_IGN);
  for (const int number : {SIGTERM, SIGINT}) std::signal(number, [](int) { std::_Exit(EXIT_SUCCESS); });
}

void reload_or_log(Manager& manager) {
  try {
    manager.reload();
  } catch (const Error& error) {
    log::error("reload: {}", error.what());
  }
}

void set_signals_for_serving(admin::Loop& loop, Manager& manager) {
  loop.on_signals({SIGHUP}, [&manager](int) { manager.post([&manager] { reload_or_log(manager); }); });
  loop.on_signals({SIGTERM, SIGINT}, [&loop](int number) {
    log::info("stopping on SIG{}", ::sigabbrev_np(number));
    loop.stop();
  });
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

// The parts and their sockets exist for as long as this runs. The admin socket comes last, so that it means
// "ready". `config` is only for the keys that no reload can change. True if `fairdisk stop` has ended it.
bool accept_until_stopped(admin::Loop& loop, const config::Config& config, store::Pool& pool,
                          engine::Engine& engine, Manager& manager) {
  const store::DeviceTraits& device = pool.device();
  const config::RunDir& run_dir = config.run_dir;
  admin::Routes routes = admin_routes(manager, device, engine);
  Exporter exporter(loop, manager, engine);
  exporter.add_route(routes);

  Freezer freezer(engine, run_dir.frozen());
  manager.observe(freezer, Manager::Thread::management);
  Reception reception(loop, run_dir.engine_socket(), engine, pool);
  manager.observe(reception, Manager::Thread::loop);
  NbdSockets nbd_sockets(loop, config, engine, reception.gate());
  manager.observe(nbd_sockets, Manager::Thread::loop);
  FuseFiles fuse_files(config);
  manager.observe(fuse_files, Manager::Thread::management);
  fuse_files.launcher().start();
  Attachments attachments(manager, reception.gate(), fuse_files.launcher(), pool.losses());
  attachments.add_routes(routes);
  std::optional<VolumeDriver> volumes;
  if (config.docker.enable) volumes.emplace(loop, manager, attachments);
  FullStop full_stop(manager, attachments, fuse_files.launcher(), loop, [&volumes] {
    if (volumes) volumes->unmount_all();
  });
  full_stop.add_route(routes);

  const UnixListener admin_socket(run_dir.admin_socket(), SOCK_STREAM);
  admin::serve_http(loop, admin_socket.fd(), std::move(routes));
  const std::size_t disks = manager.state()->disks.size();
  log::info("serving {} disk{} of {} at {}", disks, disks == 1 ? "" : "s", device.path.native(),
            run_dir.disks().native());

  manager.start();
  announce_readiness();
  loop.run();
  attachments.interrupt();
  if (manager.stop()) return full_stop.done();
  engine.stop();
  std::_Exit(EXIT_FAILURE);  // the management thread is still using the parts
}

}  // namespace

void serve(const std::filesystem::path& config_file) {
  set_signals_for_startup();
  raise_descriptor_limit();
  return_large_blocks_to_the_system();
  stay_out_of_reclaim();
  const config::Config config = config::load(config_file);
  preflight(config);
  check_programs(config);

  // Nothing has been changed up to here.
  const Fd lock = claim_run_dir(config.run_dir);
  thaw_recorded(config.run_dir.frozen());
  const std::unique_ptr<store::Pool> pool = store::open_pool(pool_spec(config));
  // New disks come afterwards, which leaves the measurements more room.
  if (needs_profile(merge(config, pool->label()).config, pool->label()))
    profile_pool(*pool, profile::Effort::quick);

  admin::Loop loop;
  engine::Engine engine(*pool, config.policy, tuning_for(config, pool->label()), config.engine.threads);
  Manager manager(config, *pool, engine, loop);
  warn_about(manager.state()->config, *pool);
  set_signals_for_serving(loop, manager);
  const bool full_stop = accept_until_stopped(loop, config, *pool, engine, manager);

  if (!engine.stop()) std::_Exit(EXIT_FAILURE);  // a thread may still be using the pool
  if (!pool->mend()) throw Error("cannot take back a failed change; the next start may find it made");
  if (full_stop) dismiss_front_ends(config.run_dir);
  log::info("stopped");
}

}  // namespace fairdisk::cli
