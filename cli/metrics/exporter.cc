#include "cli/metrics/exporter.h"

#include <fmt/core.h>

#include "cli/metrics/exposition.h"
#include "cli/metrics/metrics_text.h"
#include "core/admin/http.h"
#include "core/base/log.h"
#include "core/base/tcp_listener.h"

namespace fairdisk::cli {
namespace {

TcpListener listen_on(const TcpAddress& address) {
  try {
    return TcpListener(address);
  } catch (const Error& error) {
    throw Error(fmt::format("{}; choose another address for metrics.tcp", error.what()));
  }
}

}  // namespace

Exporter::Exporter(admin::Loop& loop, const Manager& manager, engine::Engine& engine)
    : manager_(manager), engine_(engine) {
  const std::optional<TcpAddress> address = manager.state()->config.metrics.tcp;
  if (!address) return;
  admin::Routes routes;
  add_route(routes);
  admin::serve_http(loop, listen_on(*address).fd(), std::move(routes));
  log::info("metrics are at http://{}/metrics", address->text());
}

void Exporter::add_route(admin::Routes& routes) {
  routes.add("GET", "/metrics",
             [this](const admin::Request&, const admin::Reply& reply) { reply(scrape()); });
}

admin::Response Exporter::scrape() {
  engine::Snapshot snapshot = engine_.snapshot();
  ledger_.settle(snapshot);
  return {.body = metrics_text(snapshot, manager_.state()->label, started_), .content_type = kExpositionType};
}

}  // namespace fairdisk::cli
