#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <optional>
#include <vector>

#include "cli/commands.h"
#include "cli/usage_text.h"
#include "core/admin/client.h"
#include "core/admin/json.h"
#include "core/base/figures.h"
#include "core/base/text.h"

namespace fairdisk::cli {
namespace {

namespace json = boost::json;
using Row = std::vector<std::string>;

// In levels. Every row is as wide as the deepest.
constexpr std::size_t kDeepestIndent = 32;

std::string text(const json::value& value) { return printable(value.as_string()); }
std::string whole(double number) { return fmt::format("{:.0f}", number); }
std::string exact(double number) { return fmt::format("{}", number); }
std::string span(double seconds) { return rough_time(seconds * 1e6); }
std::string percent(double number) { return fmt::format("{:.1f}%", number); }

std::string cell(const json::value& node, std::string_view pointer, std::string (*show)(double)) {
  const std::optional<double> number = admin::number_at(node, pointer);
  return number ? show(*number) : "-";
}

struct Column {
  const char* title;
  const char* pointer;
  std::string (*show)(double);
};

constexpr Column kColumns[] = {
    {"SIZE", "/size_bytes", rough_size},
    {"WEIGHT", "/weight", whole},
    {"SHARE", "/share_now_percent", percent},
    {"IOPS", "/recent/iops", whole},
    {"READ/s", "/recent/read/bytes_per_second", rough_size},
    {"WRITE/s", "/recent/write/bytes_per_second", rough_size},
    {"WAIT", "/recent/mean_wait_us", rough_time},
    {"R-P50", "/recent/read/latency_us/p50", rough_time},
    {"R-P99", "/recent/read/latency_us/p99", rough_time},
    {"W-P50", "/recent/write/latency_us/p50", rough_time},
    {"W-P99", "/recent/write/latency_us/p99", rough_time},
    {"F-P99", "/recent/flush/latency_us/p99", rough_time},
    {"OTHERS", "/kept_waiting_percent", percent},
    {"TOTAL", "/total/bytes", rough_size},
};

Row heading() {
  Row row{"NAME"};
  for (const Column& column : kColumns) row.emplace_back(column.title);
  return row;
}

Row describe(std::string name, const json::value& node) {
  Row row{std::move(name)};
  for (const Column& column : kColumns) row.push_back(cell(node, column.pointer, column.show));
  return row;
}

// By the name of their parent, which is empty at the top of the tree.
using Children = std::map<std::string, std::vector<const json::value*>>;

Children by_parent(const json::value& nodes, std::string_view link) {
  Children children;
  for (const json::value& node : nodes.as_array()) {
    children[node.at(link).is_null() ? "" : text(node.at(link))].push_back(&node);
  }
  return children;
}

void add_children(std::vector<Row>& rows, Children& disks, Children& groups, const std::string& parent,
                  std::size_t depth) {
  const std::string indent(2 * std::min(depth, kDeepestIndent), ' ');
  for (const json::value* disk : disks[parent])
    rows.push_back(describe(indent + text(disk->at("name")), *disk));
  for (const json::value* group : groups[parent]) {
    const std::string name = text(group->at("name"));
    rows.push_back(describe(indent + name + "/", *group));
    add_children(rows, disks, groups, name, depth + 1);
  }
}

// Names to the left, and figures to the right.
std::string align(const std::vector<Row>& rows) {
  std::vector<std::size_t> widths(rows.front().size());
  for (const Row& row : rows) {
    for (std::size_t i = 0; i < row.size(); ++i) widths[i] = std::max(widths[i], row[i].size());
  }
  std::string table;
  for (const Row& row : rows) {
    table += fmt::format("{:<{}}", row[0], widths[0]);
    for (std::size_t i = 1; i < row.size(); ++i) table += fmt::format("  {:>{}}", row[i], widths[i]);
    table += '\n';
  }
  return table;
}

constexpr Column kLimits[] = {
    {"limit", "/limit_percent", percent},
    {"limit_iops", "/limit_iops", exact},
    {"limit_read_iops", "/limit_read_iops", exact},
    {"limit_write_iops", "/limit_write_iops", exact},
    {"limit_bps", "/limit_bps", rough_size},
    {"limit_read_bps", "/limit_read_bps", rough_size},
    {"limit_write_bps", "/limit_write_bps", rough_size},
    {"limit_burst", "/limit_burst_seconds", span},
};

std::string sla_of(const json::value& node) {
  std::string sla;
  const auto add = [&sla](const std::string& term) { sla += (sla.empty() ? "" : ", ") + term; };
  if (!node.at("reserve_worth").is_null()) {
    add(fmt::format("reserve {} (now {} IOPS or {}/s of reads, {} IOPS or {}/s of writes)",
                    cell(node, "/reserve_percent", percent), cell(node, "/reserve_worth/read_iops", whole),
                    cell(node, "/reserve_worth/read_bytes_per_second", rough_size),
                    cell(node, "/reserve_worth/write_iops", whole),
                    cell(node, "/reserve_worth/write_bytes_per_second", rough_size)));
  }
  for (const Column& limit : kLimits) {
    const std::string value = cell(node, limit.pointer, limit.show);
    if (value != "-") add(fmt::format("{} {}", limit.title, value));
  }
  const json::object& fields = node.as_object();
  if (const json::value* urgent = fields.if_contains("urgent"); urgent != nullptr && urgent->as_bool()) {
    add(fields.at("pausable").as_bool() ? "urgent (a flood pauses " + text(fields.at("cgroup")) + ")"
                                        : "urgent (a flood is paced)");
  }
  if (const double debt = node.at("debt_seconds").to_number<double>(); debt > 0) add("debt " + span(debt));
  return sla;
}

// A line for each disk or group that has any.
std::string list_slas(const json::value& nodes, std::string_view suffix) {
  std::string lines;
  for (const json::value& node : nodes.as_array()) {
    const std::string sla = sla_of(node);
    if (!sla.empty()) lines += fmt::format("terms     {}{}: {}\n", text(node.at("name")), suffix, sla);
  }
  return lines;
}

constexpr Column kFaults[] = {
    {"errors", "/faults/errors", whole},
    {"failed flushes", "/faults/failed_flushes", whole},
    {"short transfers", "/faults/short_transfers", whole},
    {"stalls", "/faults/stalls", whole},
};

// Nothing for a device that has had none.
std::string list_faults(const json::value& status) {
  std::string line;
  for (const Column& fault : kFaults) {
    const std::string count = cell(status, fault.pointer, fault.show);
    if (count == "0") continue;
    line += fmt::format("{}{} {}", line.empty() ? "faults    " : ", ", fault.title, count);
  }
  return line.empty() ? line : line + '\n';
}

std::string list_use(const json::value& disk) {
  std::string lines;
  const auto add = [&](const char* title, const std::string& what) {
    if (!what.empty()) lines += fmt::format("{:<10}{}: {}\n", title, text(disk.at("name")), what);
  };
  std::string device = device_text(disk);
  if (admin::number_at(disk, "/file_system/used_percent")) {
    device += fmt::format(", {} full, {} free", cell(disk, "/file_system/used_percent", percent),
                          cell(disk, "/file_system/available_bytes", rough_size));
  }
  add("attached", device);
  if (device.empty()) add("held", admin::text_at(disk, "/holder"));
  add("open", openness_text(disk));
  if (admin::text_at(disk, "/thin") == "true") {
    add("thin", fmt::format("uses {} of {}", cell(disk, "/used_bytes", rough_size),
                            cell(disk, "/size_bytes", rough_size)));
  }
  return lines;
}

std::string summary(const json::value& status) {
  const json::value& pool = status.at("pool");
  std::string lines = fmt::format(
      "pool      {}: {}, {} free, {}\n", text(pool.at("path")), cell(pool, "/size_bytes", rough_size),
      cell(pool, "/free_bytes", rough_size), pool.at("direct_io").as_bool() ? "direct IO" : "no direct IO");
  lines += fmt::format("control   {}, vrate {}, device speed {}\n", text(status.at("policy")),
                       cell(status, "/vrate_percent", percent), cell(status, "/speed_percent", percent));
  if (!admin::text_at(pool, "/problem").empty())
    lines += fmt::format("PROBLEM   {}\n", admin::text_at(pool, "/problem"));
  for (const json::value& warning : pool.at("warnings").as_array())
    lines += fmt::format("WARNING   {}\n", text(warning));
  lines += list_faults(status);
  if (admin::number_at(pool, "/unerased_bytes") > 0.0)
    lines += fmt::format("erasing   {} of freed space\n", cell(pool, "/unerased_bytes", rough_size));
  if (admin::number_at(status, "/dropped_log_lines") > 0.0)
    lines += fmt::format("log       {} lines dropped\n", cell(status, "/dropped_log_lines", whole));
  for (const json::value& disk : status.at("disks").as_array()) lines += list_use(disk);
  for (const json::value& snapshot : status.at("snapshots").as_array()) {
    lines += fmt::format("snapshot  {}: {}, holds {}\n", text(snapshot.at("name")),
                         text(snapshot.at("state")), cell(snapshot, "/held_bytes", rough_size));
  }
  for (const json::value& disk : status.at("unserved_disks").as_array()) {
    lines += fmt::format("unserved  {}: {}, {}\n", text(disk.at("name")),
                         cell(disk, "/size_bytes", rough_size), admin::text_at(disk, "/reason"));
  }
  return lines + list_slas(status.at("groups"), "/") + list_slas(status.at("disks"), "");
}

std::string status_table(std::string_view status_json) {
  const json::value status = admin::parse_answer(status_json);

  std::vector<Row> rows{heading()};
  Children disks = by_parent(status.at("disks"), "group");
  Children groups = by_parent(status.at("groups"), "parent");
  add_children(rows, disks, groups, "", 0);
  return summary(status) + '\n' + align(rows);
}

}  // namespace

void status(const config::RunDir& run_dir, bool as_json) {
  const std::string json = admin::ask_daemon(run_dir, {.method = "GET", .target = "/status"});
  fmt::print("{}", as_json ? json : status_table(json));
}

}  // namespace fairdisk::cli
