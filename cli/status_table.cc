#include "cli/status_table.h"

#include <fmt/core.h>

#include <algorithm>
#include <boost/json/parse.hpp>
#include <vector>

#include "cli/figures.h"
#include "core/base/text.h"

namespace fairdisk::cli {
namespace {

namespace json = boost::json;
using Row = std::vector<std::string>;

std::string text(const json::value& value) { return printable(value.as_string()); }
std::string whole(double number) { return fmt::format("{:.0f}", number); }
std::string percent(double number) { return fmt::format("{:.1f}%", number); }

std::string cell(const json::value& node, std::string_view pointer, std::string (*show)(double)) {
  json::error_code missing;
  const json::value* value = node.find_pointer(pointer, missing);
  return value != nullptr && value->is_number() ? show(value->to_number<double>()) : "-";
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

// `parent` is a group's name, or null for the top of the tree.
void add_children(std::vector<Row>& rows, const json::value& status, const json::value& parent,
                  const std::string& indent) {
  for (const json::value& disk : status.at("disks").as_array()) {
    if (disk.at("group") == parent) rows.push_back(describe(indent + text(disk.at("name")), disk));
  }
  for (const json::value& group : status.at("groups").as_array()) {
    if (group.at("parent") != parent) continue;
    rows.push_back(describe(indent + text(group.at("name")) + "/", group));
    add_children(rows, status, group.at("name"), indent + "  ");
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

std::string summary(const json::value& status) {
  const json::value& pool = status.at("pool");
  std::string lines = fmt::format(
      "pool      {}: {}, {} free, {}\n", text(pool.at("path")), cell(pool, "/size_bytes", rough_size),
      cell(pool, "/free_bytes", rough_size), pool.at("direct_io").as_bool() ? "direct IO" : "no direct IO");
  lines += fmt::format("control   {}, vrate {}\n", text(status.at("policy")),
                       cell(status, "/vrate_percent", percent));
  for (const json::value& disk : status.at("disks").as_array()) {
    const json::value* device = disk.as_object().if_contains("device");  // an older daemon has none
    if (device != nullptr && device->is_string()) {
      lines += fmt::format("attached  {}: {}\n", text(disk.at("name")), text(*device));
    }
  }
  for (const json::value& disk : status.at("unserved_disks").as_array()) {
    lines += fmt::format("unserved  {}: {}, not in the config\n", text(disk.at("name")),
                         cell(disk, "/size_bytes", rough_size));
  }
  return lines;
}

}  // namespace

std::string status_table(std::string_view status_json) {
  json::parse_options options;
  options.allow_invalid_utf8 = true;  // a path can be any bytes
  const json::value status = json::parse(status_json, {}, options);

  std::vector<Row> rows{heading()};
  add_children(rows, status, nullptr, "");
  return summary(status) + '\n' + align(rows);
}

}  // namespace fairdisk::cli
