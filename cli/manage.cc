#include "cli/manage.h"

#include <fmt/core.h>

#include <algorithm>
#include <boost/json/serialize.hpp>

#include "cli/ask_daemon.h"
#include "cli/json_text.h"
#include "core/base/error.h"
#include "core/base/text.h"
#include "core/config/values.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

namespace json = boost::json;

std::string path_of(std::string_view collection, const std::string& name) {
  config::check_name(name);
  return fmt::format("/{}/{}", collection, name);  // a valid name needs no escapes
}

json::object parse_assignments(const std::vector<std::string>& assignments) {
  json::object keys;
  for (const std::string_view assignment : assignments) {
    const std::size_t sign = assignment.find('=');
    if (sign == std::string_view::npos) {
      throw UsageError(config::quote(assignment) +
                       " is not KEY=VALUE; write it like weight=200, without spaces");
    }
    if (!keys.emplace(assignment.substr(0, sign), assignment.substr(sign + 1)).second) {
      throw UsageError(config::quote(assignment.substr(0, sign)) + " is given twice; leave one out");
    }
  }
  return keys;
}

json::array fetch_disks(const config::RunDir& run_dir) {
  return parse_answer(ask_daemon(run_dir, {"GET", "/disks"})).at("disks").as_array();
}

std::string cell(const json::value& value) {
  if (value.is_null()) return "-";
  return value.is_string() ? printable(value.get_string()) : json::serialize(value);
}

const char* origin_of(const json::value& disk) {
  if (!disk.at("served").as_bool()) return "unserved";
  return disk.at("in_config").as_bool() ? "config" : "live";
}

void print_table(const json::array& disks) {
  std::size_t name_width = std::string_view("NAME").size();
  std::size_t group_width = std::string_view("GROUP").size();
  for (const json::value& disk : disks) {
    name_width = std::max(name_width, cell(disk.at("name")).size());
    group_width = std::max(group_width, cell(disk.at("group")).size());
  }
  const auto row = [&](std::string_view name, std::string_view size, std::string_view weight,
                       std::string_view group, std::string_view origin, std::string_view device) {
    fmt::print("{:<{}}  {:>10}  {:>6}  {:<{}}  {:<8}  {}\n", name, name_width, size, weight, group,
               group_width, origin, device);
  };
  row("NAME", "SIZE", "WEIGHT", "GROUP", "SOURCE", "DEVICE");
  for (const json::value& disk : disks) {
    row(cell(disk.at("name")), config::format_size(disk.at("size_bytes").to_number<std::uint64_t>()),
        cell(disk.at("weight")), cell(disk.at("group")), origin_of(disk), cell(disk.at("device")));
  }
}

void print_warnings(const std::string& answer) {
  const json::value node = parse_answer(answer);
  for (const json::value& warning : node.at("warnings").as_array()) fmt::print(stderr, "{}\n", cell(warning));
}

}  // namespace

void create_disk(const config::RunDir& run_dir, const std::string& name,
                 const std::map<std::string, std::string>& keys,
                 const std::vector<std::string>& assignments) {
  config::check_name(name);
  std::vector<std::string> all = assignments;
  for (const auto& [key, value] : keys) all.push_back(fmt::format("{}={}", key, value));
  all.push_back("name=" + name);
  print_warnings(ask_daemon(run_dir, {"POST", "/disks", json::serialize(parse_assignments(all))}));
}

void resize_disk(const config::RunDir& run_dir, const std::string& name, const std::string& size) {
  ask_daemon(run_dir, {"PATCH", path_of("disks", name), json::serialize(json::object{{"size", size}})});
}

void remove_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  const std::string path = path_of("disks", name);
  if (!confirmed) {
    throw UsageError(fmt::format("removing disk \"{}\" destroys its data; add --yes if you mean that", name));
  }
  ask_daemon(run_dir, {"DELETE", path});
}

void list_disks(const config::RunDir& run_dir, bool as_json) {
  as_json ? fmt::print("{}", ask_daemon(run_dir, {"GET", "/disks"})) : print_table(fetch_disks(run_dir));
}

void set_keys(const config::RunDir& run_dir, const std::string& name,
              const std::vector<std::string>& assignments) {
  const std::string body = json::serialize(parse_assignments(assignments));
  try {
    return print_warnings(ask_daemon(run_dir, {"PATCH", path_of("groups", name), body}));
  } catch (const NotFound&) {
    const auto named = [&](const json::value& disk) { return disk.at("name").as_string() == name; };
    if (std::ranges::none_of(fetch_disks(run_dir), named)) {
      throw NotFound(fmt::format("there is no disk or group \"{}\"; see `fairdisk status`", name));
    }
  }
  print_warnings(ask_daemon(run_dir, {"PATCH", path_of("disks", name), body}));
}

void reload(const config::RunDir& run_dir) {
  const json::value answer = parse_answer(ask_daemon(run_dir, {"POST", "/reload"}));
  for (const json::value& remark : answer.at("remarks").as_array()) fmt::print(stderr, "{}\n", cell(remark));
}

}  // namespace fairdisk::cli
