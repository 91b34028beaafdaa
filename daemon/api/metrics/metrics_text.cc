#include "daemon/api/metrics/metrics_text.h"

#include <fmt/core.h>

#include <array>
#include <optional>
#include <vector>

#include "daemon/api/metrics/exposition.h"
#include "daemon/api/request_kinds.h"
#include "daemon/api/space.h"
#include "daemon/settings/live_settings.h"
#include "volume/notes.h"

namespace fairdisk::daemon {
namespace {

using engine::Histogram;
using engine::seconds;
using Node = engine::NodeStatistics;
using Type = Exposition::Type;
using Figure = std::optional<double>;

// Each is a bound of the engine's own buckets, so the counts are exact. Every bucket is three more series for
// each disk, so the steps widen where only a limit or a stall puts requests.
constexpr std::array kBucketMicroseconds{1 << 6,  1 << 7,  1 << 8,  1 << 9,  1 << 10,
                                         1 << 11, 1 << 12, 1 << 13, 1 << 14, 1 << 15,
                                         1 << 16, 1 << 18, 1 << 20, 1 << 22, 1 << 24};

double number(std::uint64_t count) { return static_cast<double>(count); }
Figure if_positive(double figure) { return figure > 0 ? Figure(figure) : std::nullopt; }

// A disk that serves a Kubernetes claim also has the labels that the kubelet gives that.
class NameLabels {
 public:
  explicit NameLabels(const char* kind) : kind_(kind) {}
  explicit NameLabels(const store::Label& pool) : kind_("disk") {
    for (const store::DiskRecord& disk : pool.disks) {
      store::Attributes notes = notes_in(disk.settings);
      if (!notes.contains(volume::notes::kClaim)) continue;
      claims_[disk.name] = fmt::format(",{},{}", label("namespace", notes[volume::notes::kNamespace]),
                                       label("persistentvolumeclaim", notes[volume::notes::kClaim]));
    }
  }

  const char* kind() const { return kind_; }
  std::string of(const std::string& name) const {
    const auto claim = claims_.find(name);
    return label(kind_, name) + (claim == claims_.end() ? "" : claim->second);
  }

 private:
  const char* kind_;
  std::map<std::string, std::string> claims_;
};

struct Plain {
  const char* name;
  Type type;
  const char* help;
  Figure (*of)(const Node&);
};

constexpr Plain kPlain[] = {
    {"weight", Type::gauge, "Weight among its siblings.",
     [](const Node& node) { return Figure(node.weight); }},
    {"share_due_ratio", Type::gauge, "Part of the device that it is due among those that are active.",
     [](const Node& node) { return Figure(node.share_due.count()); }},
    {"share_used_ratio", Type::gauge, "Part of the device that it used over the last 2 to 4 seconds.",
     [](const Node& node) { return Figure(node.share_used.count()); }},
    {"reserve_ratio", Type::gauge, "Part of the device that is reserved for it.",
     [](const Node& node) { return if_positive(node.reserve.count()); }},
    {"limit_ratio", Type::gauge, "Part of the device that it is limited to.",
     [](const Node& node) { return if_positive(node.sla.limit.value_or(control::Share()).count()); }},
    {"debt_seconds", Type::gauge, "Device time that it owes for urgent requests.",
     [](const Node& node) { return Figure(seconds(node.debt)); }},
    {"connections", Type::gauge, "Open connections.",
     [](const Node& node) { return Figure(number(node.connections)); }},
    {"queued_requests", Type::gauge, "Requests that are held back.",
     [](const Node& node) { return Figure(number(node.queued)); }},
    {"in_flight_requests", Type::gauge, "Requests that are at the device.",
     [](const Node& node) { return Figure(number(node.in_flight)); }},
    {"errors_total", Type::counter, "Requests that failed or were refused.",
     [](const Node& node) { return Figure(number(node.total.errors)); }},
    {"device_seconds_total", Type::counter, "Device time that the cost model has charged.",
     [](const Node& node) { return Figure(seconds(node.total.charged)); }},
    {"wait_seconds_total", Type::counter, "Time that requests were held back, summed over requests.",
     [](const Node& node) { return Figure(seconds(node.total.waited)); }},
};

// Disks and groups have the same metrics under different names, so that a sum over either counts nothing
// twice.
class NodeMetrics {
 public:
  template <typename Nodes>
  NodeMetrics(Exposition& out, const NameLabels& names, const Nodes& nodes) : out_(out), kind_(names.kind()) {
    for (const Node& node : nodes) rows_.push_back({node, names.of(node.name)});
  }

  void add_all() {
    for (const Plain& metric : kPlain) add_plain(metric);
    add_traffic("requests_total", "Requests that succeeded.", &engine::Traffic::requests);
    add_traffic("bytes_total", "Bytes that those requests covered.", &engine::Traffic::bytes);
    add_latencies();
  }

 private:
  struct Row {
    const Node& node;
    std::string name_label;
  };

  void begin(const char* name, Type type, const char* help) {
    out_.begin(fmt::format("fairdisk_{}_{}", kind_, name), type, help);
  }
  static std::string labels(const Row& row, const RequestKind& kind) {
    return row.name_label + ',' + label("op", kind.name);
  }

  void add_plain(const Plain& metric) {
    begin(metric.name, metric.type, metric.help);
    for (const Row& row : rows_) {
      if (const Figure figure = metric.of(row.node)) out_.add(row.name_label, *figure);
    }
  }

  void add_traffic(const char* name, const char* help, std::uint64_t engine::Traffic::* count) {
    begin(name, Type::counter, help);
    for (const Row& row : rows_) {
      for (const RequestKind& kind : kRequestKinds) {
        const bool has_none = kind.op == control::Op::flush && count == &engine::Traffic::bytes;
        if (!has_none) out_.add(labels(row, kind), number(row.node.total.traffic(kind.op).*count));
      }
    }
  }

  // These are two thirds of the series, so a disk that has never been used goes without.
  void add_latencies() {
    begin("request_duration_seconds", Type::histogram,
          "From a request's arrival to its answer, with its wait.");
    for (const Row& row : rows_) {
      if (row.node.total.empty()) continue;
      for (const RequestKind& kind : kRequestKinds) {
        if (kind.latency != nullptr) add_histogram(labels(row, kind), row.node.total.*kind.latency);
      }
    }
  }

  void add_histogram(const std::string& labels, const Histogram& histogram) {
    for (const int microseconds : kBucketMicroseconds) {
      const std::chrono::microseconds bound(microseconds);
      out_.add(fmt::format("{},le=\"{}\"", labels, seconds(bound)), number(histogram.count_below(bound)),
               "_bucket");
    }
    const double count = number(histogram.count());
    out_.add(labels + ",le=\"+Inf\"", count, "_bucket");
    out_.add(labels, seconds(histogram.sum()), "_sum");
    out_.add(labels, count, "_count");
  }

  Exposition& out_;
  const char* kind_;
  std::vector<Row> rows_;
};

void add_faults(Exposition& out, const engine::Faults& faults) {
  const auto counter = [&out](const char* name, const char* help, std::uint64_t count) {
    out.begin(name, Type::counter, help);
    out.add({}, number(count));
  };
  counter("fairdisk_device_errors_total", "Requests that the device has failed.", faults.errors);
  counter("fairdisk_device_failed_flushes_total", "Failures that may have lost unflushed writes.",
          faults.failed_flushes);
  counter("fairdisk_device_short_transfers_total", "Transfers that fell short, and were continued.",
          faults.short_transfers);
  counter("fairdisk_device_stalls_total", "Times that the device answered nothing for seconds.",
          faults.stalls);
}

void add_disks(Exposition& out, const NameLabels& names, const std::vector<engine::DiskStatistics>& disks) {
  out.begin("fairdisk_disk_info", Type::gauge, "A served disk, with its group.");
  for (const auto& disk : disks) {
    out.add(fmt::format("{},{},{}", names.of(disk.name), label("group", disk.parent),
                        label("uuid", disk.uuid.text())),
            1);
  }
  out.begin("fairdisk_disk_size_bytes", Type::gauge, "The disk's size.");
  for (const auto& disk : disks) out.add(names.of(disk.name), number(disk.size));

  out.begin("fairdisk_disk_throttled_seconds_total", Type::counter,
            "Time for which it had requests waiting.");
  for (const auto& disk : disks) {
    for (const control::ThrottleReason reason : control::kThrottleReasons) {
      out.add(names.of(disk.name) + ',' + label("reason", name_of(reason)), seconds(disk.throttled[reason]));
    }
  }
  out.begin("fairdisk_disk_kept_waiting_seconds_total", Type::counter,
            "Time for which other disks kept it waiting.");
  for (const auto& disk : disks) out.add(names.of(disk.name), seconds(disk.throttled.by_others));
  NodeMetrics(out, names, disks).add_all();
}

void add_file_systems(Exposition& out, const NameLabels& names,
                      const std::map<std::string, volume::Fullness>& file_systems) {
  out.begin("fairdisk_disk_fs_used_bytes", Type::gauge,
            "What is in use of the file system that is mounted on it.");
  for (const auto& [disk, fullness] : file_systems) out.add(names.of(disk), number(fullness.used_bytes));
  out.begin("fairdisk_disk_fs_available_bytes", Type::gauge, "What is left of that file system.");
  for (const auto& [disk, fullness] : file_systems) out.add(names.of(disk), number(fullness.available_bytes));
}

void add_space(Exposition& out, const NameLabels& names, const store::Label& pool, const SpaceUsage& space) {
  out.begin("fairdisk_pool_thin_demand_bytes", Type::gauge,
            "What thin disks could still take from the pool.");
  out.add({}, number(space.thin_demand()));
  out.begin("fairdisk_disk_used_bytes", Type::gauge, "What a thin disk has written, or else its size.");
  for (const store::DiskRecord& disk : pool.disks) {
    if (const auto used = space.used_by(disk)) out.add(names.of(disk.name), number(*used));
  }
  const auto add_snapshots = [&](const char* name, const char* help, const auto& figure_of) {
    out.begin(name, Type::gauge, help);
    for (const store::SnapshotRecord& snapshot : pool.snapshots) {
      const std::optional<std::uint64_t> figure = figure_of(snapshot);
      if (figure)
        out.add(names.of(pool.find(snapshot.disk)->name) + ',' + label("snapshot", snapshot.name),
                number(*figure));
    }
  };
  add_snapshots("fairdisk_snapshot_time_seconds", "When it was taken, since 1970.",
                std::mem_fn(&store::SnapshotRecord::time));
  add_snapshots("fairdisk_snapshot_held_bytes", "What only it holds.",
                std::bind_front(&SpaceUsage::held_by, &space));
  add_snapshots("fairdisk_snapshot_space_bytes", "What it may hold before it is dropped.",
                std::mem_fn(&store::SnapshotRecord::space));
  add_snapshots("fairdisk_snapshot_dropped", "1 if it was dropped for want of space.",
                std::mem_fn(&store::SnapshotRecord::dropped));
}

void add_groups(Exposition& out, const std::vector<Node>& groups) {
  out.begin("fairdisk_group_info", Type::gauge, "A group, with its parent.");
  for (const Node& group : groups)
    out.add(label("group", group.name) + ',' + label("parent", group.parent), 1);
  NodeMetrics(out, NameLabels("group"), groups).add_all();
}

}  // namespace

std::string metrics_text(const engine::Statistics& stats, const store::Label& pool,
                         std::chrono::system_clock::time_point started, const HostFigures& host) {
  Exposition out;
  const auto gauge = [&out](const char* name, const char* help, double value, std::string_view labels = {}) {
    out.begin(name, Type::gauge, help);
    out.add(labels, value);
  };
  gauge("fairdisk_build_info", "The daemon's version.", 1, label("version", FAIRDISK_VERSION));
  gauge("fairdisk_start_time_seconds", "When the daemon started, since 1970.",
        seconds(started.time_since_epoch()));
  gauge("fairdisk_device_load_ratio", "Part of the device that disks used over the last 2 to 4 seconds.",
        stats.load.count());
  gauge("fairdisk_device_vrate_ratio", "The rate at which device time is handed out; 1 is the model's.",
        stats.vrate);
  gauge("fairdisk_device_speed_ratio", "The device's speed as last seen; 1 is the model's.", stats.speed);
  gauge("fairdisk_pool_capacity_bytes", "What disks can have in all.", number(pool.capacity()));
  gauge("fairdisk_pool_free_bytes", "What is left for new or growing disks.", number(pool.free_bytes()));
  gauge("fairdisk_pool_unerased_bytes", "What removed disks have left, and is still to be erased.",
        number(host.unerased_bytes));
  out.begin("fairdisk_log_dropped_lines_total", Type::counter, "Lines for which the log had no room.");
  out.add({}, number(host.dropped_log_lines));
  add_faults(out, stats.faults);
  const NameLabels names(pool);
  add_disks(out, names, stats.disks);
  add_file_systems(out, names, host.file_systems);
  add_space(out, names, pool, {pool, stats.space});
  add_groups(out, stats.groups);
  return out.take();
}

}  // namespace fairdisk::daemon
