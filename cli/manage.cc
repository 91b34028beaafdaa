// The commands that change a running daemon.

#include <fmt/core.h>

#include <algorithm>
#include <boost/json/serialize.hpp>

#include "cli/assignments.h"
#include "cli/columns.h"
#include "cli/commands.h"
#include "cli/usage_text.h"
#include "core/admin/client.h"
#include "core/admin/json.h"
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

json::array fetch_disks(const config::RunDir& run_dir) {
  return admin::parse_answer(admin::ask_daemon(run_dir, {"GET", "/disks"})).at("disks").as_array();
}

// NAMESPACE/NAME, or empty.
std::string claim_of(const json::value& disk) {
  const std::string name = admin::text_at(disk, "/notes/claim");
  return name.empty() ? name : admin::text_at(disk, "/notes/namespace") + '/' + name;
}

// By its own name, or else by its claim's.
std::string disk_called(const config::RunDir& run_dir, const std::string& name) {
  std::vector<std::string> claimed;
  std::string choices;
  for (const json::value& disk : fetch_disks(run_dir)) {
    if (admin::text_at(disk, "/name") == name) return name;
    if (claim_of(disk) != name && admin::text_at(disk, "/notes/claim") != name) continue;
    claimed.push_back(admin::text_at(disk, "/name"));
    choices += fmt::format("{} ({}), ", claim_of(disk), claimed.back());
  }
  if (claimed.size() == 1) return claimed.front();
  if (claimed.empty())
    throw NotFound(fmt::format("there is no disk or group {}, nor such a claim; see `fairdisk status`",
                               config::quote(name)));
  throw UsageError(
      fmt::format("several claims have that name: {}so give its namespace too, or its disk", choices));
}

const char* origin_of(const json::value& disk) {
  if (!disk.at("served").as_bool()) return "unserved";
  return disk.at("in_config").as_bool() ? "config" : "live";
}

// A socket is named only where it is not at the usual path.
std::string remarks_on(const json::value& disk) {
  std::string remarks;
  const auto add = [&remarks](const char* start, const std::string& what) {
    if (!what.empty()) remarks += (remarks.empty() ? "" : "; ") + (start + what);
  };
  if (admin::text_at(disk, "/thin") == "true") add("thin, using ", size_text(disk, "/used_bytes"));
  add("claim ", claim_of(disk));
  add("clone of ", admin::text_at(disk, "/clone_of"));
  add("open to ", openness_text(disk));
  if (const std::string socket = admin::text_at(disk, "/socket"); !socket.ends_with(".sock"))
    add("socket ", socket);
  if (!disk.at("served").as_bool()) add("", admin::text_at(disk, "/warnings"));
  return remarks;
}

void print_table(const json::array& disks) {
  std::vector<std::vector<std::string>> rows{
      {"NAME", "SIZE", "WEIGHT", "GROUP", "SOURCE", "DEVICE", "TRANSPORT", "HOLDER", "NOTES"}};
  for (const json::value& disk : disks) {
    rows.push_back(
        {admin::text_at(disk, "/name"), config::format_size(disk.at("size_bytes").to_number<std::uint64_t>()),
         admin::text_at(disk, "/weight"), admin::text_at(disk, "/group"), origin_of(disk), device_text(disk),
         admin::text_at(disk, "/transport"), admin::text_at(disk, "/holder"), remarks_on(disk)});
  }
  print_columns(std::move(rows), "<>><<<<<");
}

void print_lines(const json::value& lines) {
  for (const json::value& line : lines.as_array()) fmt::print(stderr, "{}\n", admin::text_at(line, ""));
}

// As they would be typed. No value means that the key is not set.
void print_settings(const std::string& answer, const std::vector<std::string>& keys) {
  const json::value node = admin::parse_answer(answer);
  for (const std::string& key : keys) fmt::print("{}={}\n", key, admin::text_at(node, "/settings/" + key));
  print_lines(node.at("warnings"));
}

}  // namespace

void create_disk(const config::RunDir& run_dir, const std::string& name,
                 const std::map<std::string, std::string>& keys,
                 const std::vector<std::string>& assignments) {
  config::check_name(name);
  std::vector<std::string> all = assignments;
  all.push_back("name=" + name);
  print_settings(admin::ask_daemon(run_dir, {"POST", "/disks", json::serialize(parse_assignments(all, keys))},
                                   admin::kReclaimWait),
                 {});
}

void resize_disk(const config::RunDir& run_dir, const std::string& name, const std::string& size) {
  admin::ask_daemon(run_dir,
                    {"PATCH", path_of("disks", name), json::serialize(parse_assignments({"size=" + size}))},
                    admin::kReclaimWait);
}

void rename_disk(const config::RunDir& run_dir, const std::string& name, const std::string& new_name) {
  config::check_name(new_name);
  admin::ask_daemon(run_dir, {"POST", path_of("disks", name) + "/rename",
                              json::serialize(json::object{{"name", new_name}})});
}

void remove_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  const std::string path = path_of("disks", name);
  if (!confirmed) {
    throw UsageError(fmt::format("removing disk \"{}\" destroys its data; add --yes if you mean that", name));
  }
  admin::ask_daemon(run_dir, {"DELETE", path});
}

void attach_disk(const config::RunDir& run_dir, const std::string& name) {
  const std::string answer = admin::ask_daemon(run_dir, {"POST", path_of("disks", name) + "/attach"});
  fmt::print("{}\n", admin::text_at(admin::parse_answer(answer), "/device"));
}

void detach_disk(const config::RunDir& run_dir, const std::string& name, std::chrono::nanoseconds wait) {
  admin::ask_daemon(run_dir, {"POST", path_of("disks", name) + "/detach"}, wait);
}

void release_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  const std::string path = path_of("disks", name) + "/release";
  if (!confirmed) {
    throw UsageError(fmt::format(
        "the holder of disk \"{}\" would lose the writes that it has cached; add --force if you mean that",
        name));
  }
  admin::ask_daemon(run_dir, {"POST", path});
}

void list_disks(const config::RunDir& run_dir, bool as_json) {
  as_json ? fmt::print("{}", admin::ask_daemon(run_dir, {"GET", "/disks"}))
          : print_table(fetch_disks(run_dir));
}

void set_keys(const config::RunDir& run_dir, const std::string& name,
              const std::vector<std::string>& assignments, const std::vector<std::string>& reset) {
  json::object edit = parse_assignments(assignments);
  std::vector<std::string> keys;
  for (const auto& entry : edit) keys.emplace_back(entry.key());
  keys.insert(keys.end(), reset.begin(), reset.end());
  if (!reset.empty()) edit["reset"] = json::array(reset.begin(), reset.end());
  const std::string body = json::serialize(edit);
  try {
    if (name.find('/') == std::string::npos) {
      return print_settings(admin::ask_daemon(run_dir, {"PATCH", path_of("groups", name), body}), keys);
    }
  } catch (const NotFound&) {
    // It may be a disk.
  }
  print_settings(admin::ask_daemon(run_dir, {"PATCH", path_of("disks", disk_called(run_dir, name)), body}),
                 keys);
}

void create_group(const config::RunDir& run_dir, const std::string& name,
                  const std::vector<std::string>& assignments) {
  const std::string body = json::serialize(parse_assignments(assignments, {{"name", name}}));
  print_settings(admin::ask_daemon(run_dir, {"POST", "/groups", body}), {});
}

void remove_group(const config::RunDir& run_dir, const std::string& name) {
  admin::ask_daemon(run_dir, {"DELETE", path_of("groups", name)});
}

void reload(const config::RunDir& run_dir, bool force) {
  print_lines(
      admin::parse_answer(admin::ask_daemon(run_dir, {"POST", "/reload", force ? R"({"force": true})" : ""}))
          .at("remarks"));
}

}  // namespace fairdisk::cli
