// The commands for snapshots.

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "cli/columns.h"
#include "cli/commands.h"
#include "cli/usage_text.h"
#include "core/admin/client.h"
#include "core/base/error.h"
#include "core/config/values.h"

namespace fairdisk::cli {
namespace {

std::string snapshot_path(const std::string& name) {
  config::parse_snapshot_name(name);
  return "/snapshots/" + name;  // a valid name needs no escapes
}

std::string space_text(const boost::json::value& snapshot) {
  if (snapshot.at("borrows").as_bool()) return "borrowed";
  const boost::json::value& space = snapshot.at("space_bytes");
  return space.is_null() ? "" : config::format_size(space.to_number<std::uint64_t>());
}

}  // namespace

void create_snapshots(const config::RunDir& run_dir, const std::vector<std::string>& names,
                      const std::optional<std::string>& space, bool borrow) {
  for (const std::string& name : names) config::parse_snapshot_name(name);
  boost::json::object body{{"names", boost::json::array(names.begin(), names.end())}, {"borrow", borrow}};
  if (space) {
    config::check_size_has_unit(*space);
    body["space"] = *space;
  }
  admin::ask_daemon(run_dir, {"POST", "/snapshots", boost::json::serialize(body)}, admin::kReclaimWait);
}

void list_snapshots(const config::RunDir& run_dir, const std::string& disk, bool as_json) {
  if (!disk.empty()) config::check_name(disk);
  const std::string answer =
      admin::ask_daemon(run_dir, {"GET", disk.empty() ? "/snapshots" : "/disks/" + disk + "/snapshots"});
  if (as_json) return fmt::print("{}", answer);
  std::vector<std::vector<std::string>> rows{{"NAME", "TIME", "SIZE", "HOLDS", "SPACE", "STATE"}};
  const boost::json::value listed = admin::parse_answer(answer);
  for (const boost::json::value& snapshot : listed.at("snapshots").as_array()) {
    rows.push_back({admin::text_at(snapshot, "/name"), admin::text_at(snapshot, "/time"),
                    config::format_size(snapshot.at("size_bytes").to_number<std::uint64_t>()),
                    size_text(snapshot, "/held_bytes"), space_text(snapshot),
                    admin::text_at(snapshot, "/state")});
  }
  print_columns(std::move(rows), "<<>>>");
}

void remove_snapshot(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  const std::string path = snapshot_path(name);
  if (!confirmed) {
    throw UsageError(fmt::format(
        "removing snapshot \"{}\" destroys what only it holds; add --yes if you mean that", name));
  }
  admin::ask_daemon(run_dir, {"DELETE", path});
}

void revert_to_snapshot(const config::RunDir& run_dir, const std::string& name, bool confirmed) {
  const std::string path = snapshot_path(name) + "/revert";
  if (!confirmed) {
    throw UsageError(fmt::format(
        "reverting to \"{}\" destroys what has been written since; add --yes if you mean that", name));
  }
  admin::ask_daemon(run_dir, {"POST", path});
}

}  // namespace fairdisk::cli
