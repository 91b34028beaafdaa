// The daemon: the one place where config, pool, engine, front ends and the admin API meet.
#include "daemon/serve.h"

#include <malloc.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <systemd/sd-daemon.h>

#include <atomic>
#include <csignal>
#include <cstdlib>
#include <cstring>

#include "attach/device.h"
#include "core/admin/http.h"
#include "core/base/log.h"
#include "core/base/reclaim.h"
#include "core/base/sizes.h"
#include "core/config/values.h"
#include "daemon/api/metrics/exporter.h"
#include "daemon/api/routes.h"
#include "daemon/exports/admissions.h"
#include "daemon/exports/attachments.h"
#include "daemon/exports/front_ends.h"
#include "daemon/exports/volume_backend.h"
#include "daemon/freezer/freezer.h"
#include "daemon/pool/calibration.h"
#include "daemon/pool/pool_setup.h"
#include "daemon/run_lock.h"
#include "daemon/settings/manager.h"
#include "daemon/settings/preflight.h"
#include "daemon/settings/space_recall.h"
#include "daemon/shutdown.h"
#include "docker/driver.h"

namespace fairdisk::daemon {
namespace {

// After a signal the daemon has 5 s in all to exit, and the engine may need 3.5 of them.
constexpr std::chrono::milliseconds kSignalTimeout{350};

// `fairdisk stop` lets a change that is under way come to its end.
constexpr std::chrono::seconds kStopTimeout{10};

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
    manager.reload(false);
  } catch (const Error& error) {
    log::error("reload: {}", error.what());
  }
}

void set_signals_for_serving(admin::Loop& loop, Manager& manager) {
  // One reload that has yet to read the file does for any number of signals.
  loop.on_signals({SIGHUP}, [&manager, waiting = std::make_shared<std::atomic<bool>>()](int) {
    if (waiting->exchange(true)) return;
    manager.post([&manager, waiting] {
      *waiting = false;
      reload_or_log(manager);
    });
  });
  loop.on_signals({SIGTERM, SIGINT}, [&loop](int number) {
    log::info("stopping on SIG{}", ::sigabbrev_np(number));
    loop.stop();
  });
}

void warn_about(const Manager::State& state, const store::Pool& pool) {
  const config::Config& config = state.config;
  if (!pool.device().direct) {
    log::warn(
        "{} does not support O_DIRECT, so IO goes through the page cache. Data is as safe, but control times "
        "the cache and not the device, and writeback ignores weights: shares and latency targets may be "
        "missed. Put the pool on a block device, ext4 or XFS",
        config.device.path.native());
  }
  for (const store::DiskRecord& disk : unserved_disks(config, pool.label())) {
    if (state.unfit.contains(disk.name)) continue;
    log::warn("disk {} ({}) is not in the config; it is kept, unserved", disk.name,
              config::format_size(disk.size));
  }
}

void stop_engine(Manager& manager, engine::Engine& engine, store::Pool& pool) {
  const bool idle = manager.stop(kStopTimeout);
  if (engine.stop() && idle && pool.mend()) return;
  throw Error(
      "the daemon is ending, but its last flush has failed or hangs, so writes may be lost; see its log");
}

// The parts and their sockets exist for as long as this runs. The admin socket comes last, so that it means
// "ready". `config` is only for the keys that no reload can change. True if `fairdisk stop` has ended it.
bool accept_until_stopped(admin::Loop& loop, const config::Config& config, store::Pool& pool,
                          engine::Engine& engine, Manager& manager) {
  const store::DeviceTraits& device = pool.device();
  const config::RunDir& run_dir = config.run_dir;
  Admissions admissions(engine);
  Freezer freezer(engine, run_dir.frozen());
  manager.observe(freezer);
  FrontEnds front_ends(loop, manager, engine, pool, admissions);
  Attachments attachments(manager, engine, admissions, front_ends.fuse(), pool.losses());
  SnapshotTaker snapshots(manager);
  Temporaries temporaries(manager);
  SpaceRecall recall(manager, pool);
  VolumeBackend backend(manager, attachments, snapshots, pool.losses());
  Staging staging(backend);
  std::optional<docker::Driver> volumes;
  if (config.docker.enable) {
    volumes.emplace(loop, backend, config.docker.socket, run_dir.volumes());
  }
  Shutdown shutdown(engine, manager, admissions, attachments, front_ends.fuse(), loop,
                    {.unmount_volumes =
                         [&] {
                           if (volumes) volumes->unmount_all();
                         },
                     .stop_engine = [&] { stop_engine(manager, engine, pool); }});
  Exporter exporter(loop, manager, engine, pool);

  admin::Routes routes =
      admin_routes({loop, manager, pool, engine, admissions, attachments, snapshots, temporaries, staging});
  exporter.add_route(routes);
  shutdown.add_route(routes);

  const UnixListener admin_socket(run_dir.admin_socket(), SOCK_STREAM);
  admin::serve_http(loop, admin_socket.fd(), std::move(routes));
  const std::size_t disks = manager.state()->disks.size();
  log::info("serving {} disk{} of {} at {}", disks, disks == 1 ? "" : "s", device.path.native(),
            run_dir.disks().native());

  sd_notify(0, "READY=1");
  loop.run();
  const bool manager_idle = manager.stop(2 * kSignalTimeout);  // which work on a device may be waiting for
  const bool devices_idle = attachments.stop(kSignalTimeout) && snapshots.stop(kSignalTimeout) &&
                            staging.stop(kSignalTimeout) && shutdown.stop(kSignalTimeout);
  if (devices_idle && manager_idle) return shutdown.done();
  // A thread is still using the parts. Whatever it makes of a device, the next daemon finds.
  std::_Exit(engine.stop() && manager_idle ? EXIT_SUCCESS : EXIT_FAILURE);
}

}  // namespace

void serve(const std::filesystem::path& config_file) {
  set_signals_for_startup();
  raise_descriptor_limit();
  return_large_blocks_to_the_system();
  stay_out_of_reclaim();
  const config::Config config = config::load(config_file);
  attach::check_kernel();
  preflight(config);
  check_programs(config);

  // Nothing has been changed up to here.
  const Fd lock = claim_run_dir(config.run_dir);
  thaw_recorded(config.run_dir.frozen());
  attach::Records(config.run_dir.attached()).recover(config.fuse.mount.value_or(config.run_dir.files()));
  const std::unique_ptr<store::Pool> pool = open_pool_of(config);
  // New disks come afterwards, which leaves the measurements more room.
  if (needs_profile(merge(config, pool->label()).config, pool->label()))
    profile_pool(*pool, profile::Effort::quick);

  admin::Loop loop;
  engine::Engine engine(*pool, config.policy, tuning_for(config, pool->label()), config.engine.threads);
  Manager manager(config, *pool, engine, loop);
  warn_about(*manager.state(), *pool);
  set_signals_for_serving(loop, manager);
  const bool shutdown = accept_until_stopped(loop, config, *pool, engine, manager);

  const bool flushed = engine.stop();
  if (shutdown) {
    dismiss_idle_keepers(config.run_dir);
    dismiss_front_ends(config.run_dir);
  }
  if (!flushed) std::_Exit(EXIT_FAILURE);  // a thread may still be using the pool
  if (!pool->mend()) throw Error("cannot take back a failed change; the next start may find it made");
  log::info("stopped");
}

}  // namespace fairdisk::daemon
