#include "daemon/api/status_json.h"

#include <fmt/core.h>

#include <chrono>
#include <cmath>
#include <map>

#include "core/admin/json.h"
#include "core/base/figures.h"
#include "core/base/log.h"
#include "core/config/keys.h"
#include "daemon/api/request_kinds.h"
#include "daemon/pool/calibration.h"
#include "daemon/settings/preflight.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;
using control::Op;
using engine::Counters;
using engine::seconds;

json::value mean_us(control::Duration sum, std::uint64_t count) {
  return count == 0 ? json::value() : json::value(microseconds(sum / static_cast<std::int64_t>(count)));
}

json::object latency_us(const engine::Histogram& histogram) {
  const auto percentile = [&](double percent) {
    return histogram.count() == 0 ? json::value() : json::value(microseconds(histogram.percentile(percent)));
  };
  return {{"mean", mean_us(histogram.sum(), histogram.count())},
          {"p50", percentile(50)},
          {"p90", percentile(90)},
          {"p95", percentile(95)},
          {"p99", percentile(99)},
          {"p999", percentile(99.9)}};
}

// `figures` describes some traffic: here that of all kinds together, and then that of each kind.
template <typename Figures>
json::object describe_traffic(const Counters& counters, Figures figures) {
  const std::uint64_t moved = counters.traffic(Op::read).bytes + counters.traffic(Op::write).bytes;
  json::object all = figures(engine::Traffic{counters.requests(), moved});
  for (const RequestKind& kind : kRequestKinds) {
    json::object one = figures(counters.traffic(kind.op));
    if (kind.latency != nullptr) one["latency_us"] = latency_us(counters.*kind.latency);
    all[kind.name] = std::move(one);
  }
  return all;
}

json::object describe_recent(const Counters& counters, control::Duration span) {
  const auto rate = [&](std::uint64_t count) { return static_cast<double>(count) / seconds(span); };
  json::object recent = describe_traffic(counters, [&](engine::Traffic traffic) {
    return json::object{{"iops", rate(traffic.requests)}, {"bytes_per_second", rate(traffic.bytes)}};
  });
  recent["mean_wait_us"] = mean_us(counters.waited, counters.requests());
  return recent;
}

json::object describe_total(const Counters& counters) {
  json::object total = describe_traffic(counters, [](engine::Traffic traffic) {
    return json::object{{"requests", traffic.requests}, {"bytes", traffic.bytes}};
  });
  total["errors"] = counters.errors;
  total["wait_seconds"] = seconds(counters.waited);
  total["device_seconds"] = seconds(counters.charged);
  return total;
}

json::value positive_or_null(double number) { return number > 0 ? json::value(number) : json::value(); }

// Rounded, so that 7% is not 7.000000000000001.
double percent(control::Share share) { return std::round(share.count() * 1e11) / 1e9; }

json::value reserve_worth(control::Share reserve, const control::DeviceRates& rates, double speed) {
  const double part = reserve.count() * speed;
  if (part == 0) return nullptr;
  return json::object{{"read_iops", part * rates.rrandiops},
                      {"write_iops", part * rates.wrandiops},
                      {"read_bytes_per_second", part * rates.rbps},
                      {"write_bytes_per_second", part * rates.wbps}};
}

json::object with_sla(json::object node, const engine::NodeStatistics& statistics,
                      const control::DeviceRates& rates, double speed) {
  const control::Sla& sla = statistics.sla;
  node.insert({{"reserve_percent", positive_or_null(percent(statistics.reserve))},
               {"reserve_worth", reserve_worth(statistics.reserve, rates, speed)},
               {"limit_percent", positive_or_null(percent(sla.limit.value_or(control::Share())))},
               {"limit_iops", positive_or_null(sla.iops.total)},
               {"limit_read_iops", positive_or_null(sla.iops.read)},
               {"limit_write_iops", positive_or_null(sla.iops.write)},
               {"limit_bps", positive_or_null(sla.bps.total)},
               {"limit_read_bps", positive_or_null(sla.bps.read)},
               {"limit_write_bps", positive_or_null(sla.bps.write)},
               {"limit_burst_seconds", positive_or_null(seconds(sla.burst))},
               {"debt_seconds", seconds(statistics.debt)}});
  return node;
}

// Adds what disks and groups have in common.
json::object describe_node(json::object node, const engine::NodeStatistics& statistics,
                           control::Duration span) {
  node.insert({{"weight", statistics.weight},
               {"share_due_percent", percent(statistics.share_due)},
               {"share_now_percent", 100 * statistics.share_now.count()},
               {"share_used_percent", 100 * statistics.share_used.count()},
               {"connections", statistics.connections},
               {"queued_requests", statistics.queued},
               {"in_flight_requests", statistics.in_flight},
               {"unscrubbed_bytes", statistics.unscrubbed_bytes},
               {"recent", describe_recent(statistics.recent, span)},
               {"total", describe_total(statistics.total)}});
  return node;
}

json::array describe_groups(const engine::Statistics& stats, const control::DeviceRates& rates) {
  json::array groups;
  for (const engine::NodeStatistics& group : stats.groups) {
    json::object identity{{"name", group.name}, {"parent", admin::name_or_null(group.parent)}};
    groups.push_back(
        describe_node(with_sla(std::move(identity), group, rates, stats.speed), group, stats.recent_span));
  }
  return groups;
}

json::array describe_disks(const engine::Statistics& stats, const config::Config& config,
                           const control::DeviceRates& rates, DiskUsage& usage, const SpaceUsage& space) {
  std::map<std::string_view, std::string> cgroups;
  for (const config::DiskSettings& disk : config.disks) {
    if (disk.cgroup) cgroups[disk.name] = disk.cgroup->native();
  }
  json::array disks;
  for (const engine::DiskStatistics& disk : stats.disks) {
    json::object identity{
        {"name", disk.name},
        {"group", admin::name_or_null(disk.parent)},
        {"uuid", disk.uuid.text()},
        {"size_bytes", disk.size},
        {"urgent", disk.sla.urgent},
        {"cgroup", admin::name_or_null(cgroups[disk.name])},
        {"pausable", disk.sla.pausable},
        {"kept_waiting_percent",
         std::min(100 * seconds(disk.recent_by_others) / seconds(stats.recent_span), 100.0)},
        {"kept_waiting_seconds", seconds(disk.throttled.by_others)},
        {"throttled_by", admin::name_or_null(disk.throttled_by ? name_of(*disk.throttled_by) : "")}};
    usage.describe(disk.name, disk.uuid, identity);
    space.describe(disk.uuid, identity);
    disks.push_back(
        describe_node(with_sla(std::move(identity), disk, rates, stats.speed), disk, stats.recent_span));
  }
  return disks;
}

json::array describe_snapshots(const Manager::State& state, const store::Label& label,
                               const engine::Statistics& stats, const SpaceUsage& space) {
  const ByName served(stats.snapshots);
  json::array snapshots;
  for (const store::SnapshotRecord& snapshot : label.snapshots) {
    const engine::DiskStatistics* readers = served.find(label.name_of(snapshot));
    json::object fields = space.describe(snapshot, state.config.run_dir, readers != nullptr);
    const engine::Traffic read = readers != nullptr ? readers->total.traffic(Op::read) : engine::Traffic();
    fields.insert(
        {{"connections", readers != nullptr ? readers->connections : 0}, {"read_bytes", read.bytes}});
    snapshots.push_back(std::move(fields));
  }
  return snapshots;
}

json::array describe_unserved(const Manager::State& state) {
  json::array disks;
  for (const store::DiskRecord& disk : unserved_disks(state.config, state.label)) {
    const std::string reason =
        state.unfit.contains(disk.name) ? state.unfit.at(disk.name) : "not in the config";
    disks.push_back(json::object{
        {"name", disk.name}, {"uuid", disk.uuid.text()}, {"size_bytes", disk.size}, {"reason", reason}});
  }
  return disks;
}

std::string problem_of(const PoolCondition& pool, const engine::Statistics& stats) {
  if (pool.file_fault != nullptr) return fmt::format("its file {}, so every flush fails", pool.file_fault);
  return stats.stalled ? "the device hangs" : "";
}

json::object describe_pool(const PoolCondition& pool, const store::Label& label,
                           const engine::Statistics& stats, const SpaceUsage& space) {
  const store::DeviceTraits& device = pool.device;
  return {{"path", device.path.native()},
          {"uuid", label.uuid.text()},
          {"size_bytes", label.granules * store::kGranule},
          {"capacity_bytes", label.capacity()},
          {"free_bytes", label.free_bytes()},
          {"thin_demand_bytes", space.thin_demand()},
          {"reclaiming", space.is_reclaiming()},
          {"warnings", space.warnings()},
          {"format_version", label.version},
          {"sector_bytes", device.sector_size},
          {"direct_io", device.direct},
          {"unerased_bytes", pool.unerased_bytes},
          {"problem", admin::name_or_null(problem_of(pool, stats))}};
}

json::object describe_faults(const engine::Faults& faults) {
  return {{"errors", faults.errors},
          {"failed_flushes", faults.failed_flushes},
          {"short_transfers", faults.short_transfers},
          {"stalls", faults.stalls}};
}

json::object describe_model(const Calibration& known) {
  json::object model{{"kind", name_of(known.kind)}};
  json::object sources{{"kind", name_of(known.kind_source)}};
  for (const Calibration::Rate& rate : known.keys) {
    model[rate.key] = positive_or_null(rate.value);
    sources[rate.key] = name_of(rate.source);
  }
  for (const auto& [key, target] : {std::pair("rlat_us", known.qos.read), {"wlat_us", known.qos.write}}) {
    const auto latency = target.latency ? target.latency : target.measured;
    model[key] = latency ? json::value(microseconds(*latency)) : json::value();
    sources[key] = name_of(source_of(target.latency.has_value(), target.measured.has_value()));
  }
  model["sources"] = std::move(sources);
  return model;
}

}  // namespace

std::string status_json(const Manager::State& state, const PoolCondition& pool,
                        const engine::Statistics& stats, DiskUsage usage) {
  const config::Config& config = state.config;
  const store::Label& label = *pool.label;
  const SpaceUsage space(label, stats.space);
  const Calibration known = calibrate(config, profile::decode(label.profile));
  return admin::json_text(json::object{
      {"version", FAIRDISK_VERSION},
      {"uptime_seconds", seconds(stats.uptime)},
      {"recent_seconds", seconds(stats.recent_span)},
      {"policy", config::name_of(config.policy)},
      {"nbd_server", config.nbd.server == config::NbdServer::direct ? "direct" : "nbdkit"},
      {"model", describe_model(known)},
      {"vrate_percent", 100 * stats.vrate},
      {"speed_percent", 100 * stats.speed},
      {"load_percent", 100 * stats.load.count()},
      {"in_flight_limit", stats.depth == 0 ? json::value() : json::value(stats.depth)},
      {"pool", describe_pool(pool, label, stats, space)},
      {"faults", describe_faults(stats.faults)},
      {"groups", describe_groups(stats, known.rates)},
      {"disks", describe_disks(stats, config, known.rates, usage, space)},
      {"snapshots", describe_snapshots(state, label, stats, space)},
      {"unserved_disks", describe_unserved(state)},
      {"dropped_log_lines", log::dropped_lines()},
  });
}

}  // namespace fairdisk::daemon
