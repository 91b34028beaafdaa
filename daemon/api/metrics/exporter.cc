#include "daemon/api/metrics/exporter.h"

#include <fmt/core.h>

#include "attach/records.h"
#include "core/admin/http.h"
#include "core/base/log.h"
#include "core/base/tcp_listener.h"
#include "daemon/api/disk_usage.h"
#include "daemon/api/metrics/exposition.h"
#include "daemon/api/metrics/metrics_text.h"

namespace fairdisk::daemon {
namespace {

// Anyone may ask on the port, and a scrape takes time from the admin and issue threads. So an answer is used
// again for this many times as long as it took to make, and they get a tenth at most.
constexpr int kReuse = 9;

TcpListener listen_on(const TcpAddress& address) {
  try {
    return TcpListener(address);
  } catch (const Error& error) {
    throw Error(fmt::format("{}; choose another address for metrics.tcp", error.what()));
  }
}

}  // namespace

Exporter::Exporter(admin::Loop& loop, const Manager& manager, engine::Engine& engine, const store::Pool& pool)
    : manager_(manager), engine_(engine), pool_(pool) {
  const std::optional<TcpAddress> address = manager.state()->config.metrics.tcp;
  if (!address) return;
  admin::Routes routes;
  routes.add("GET", "/metrics",
             [this](const admin::Request&, const admin::Reply& reply) { reply(recent_scrape()); });
  admin::serve_http(loop, listen_on(*address).fd(), std::move(routes));
  log::info("metrics are at http://{}/metrics", address->text());
}

void Exporter::add_route(admin::Routes& routes) {
  routes.add("GET", "/metrics",
             [this](const admin::Request&, const admin::Reply& reply) { reply(scrape()); });
}

admin::Response Exporter::scrape() {
  engine::Statistics stats = engine_.statistics();
  groups_.settle(stats);
  const auto state = manager_.state();
  HostFigures host{.unerased_bytes = pool_.unerased_bytes(), .dropped_log_lines = log::dropped_lines()};
  DiskUsage usage(*state, std::nullopt);
  for (const std::string& name : attach::Records(state->config.run_dir.attached()).names()) {
    if (!state->disks.contains(name)) continue;
    if (const auto fullness = usage.fullness(name, state->disks.at(name).uuid))
      host.file_systems.emplace(name, *fullness);
  }
  return {.body = metrics_text(stats, *pool_.shared_label(), started_, host),
          .content_type = kExpositionType};
}

const admin::Response& Exporter::recent_scrape() {
  if (const Clock::time_point began = Clock::now(); began >= recent_until_) {
    recent_ = scrape();
    const Clock::time_point ended = Clock::now();
    recent_until_ = ended + kReuse * (ended - began);
  }
  return recent_;
}

}  // namespace fairdisk::daemon
