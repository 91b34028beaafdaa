#include "daemon/api/routes.h"

#include <fmt/core.h>

#include <boost/json/serialize.hpp>

#include "core/admin/json.h"
#include "core/config/set_key.h"
#include "core/config/wording.h"
#include "daemon/api/status_json.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;
using admin::Request;
using admin::Response;

// How long the status waits for the pool to take up new space.
constexpr std::chrono::seconds kGrowthTimeout{1};

Keys keys_in(const json::object& body) {
  Keys keys;
  for (const auto& [key, value] : body) keys.emplace(key, text_of(key, value));
  return keys;
}

Edit edit_in(const Request& request) {
  json::object body = admin::object_in(request.body);
  Edit edit;
  if (const json::value* reset = body.if_contains("reset")) {
    if (!reset->is_array()) throw UsageError(R"("reset" must be a list of keys, such as ["weight"])");
    for (const json::value& key : reset->get_array()) edit.reset.push_back(text_of("reset", key));
    body.erase("reset");
  }
  edit.keys = keys_in(body);
  return edit;
}

const std::string& name_in(const Request& request) { return request.parameters.at("name"); }

json::array warnings_on(const std::string& name, const control::Sla& sla) {
  const std::vector<std::string> warnings = config::low_caps(name, sla);
  return json::array(warnings.begin(), warnings.end());
}

json::object as_object(const Keys& keys) {
  json::object object;
  for (const auto& [key, value] : keys) object[key] = value;
  return object;
}

std::optional<DiskUsage::Leases> leases_of(const Daemon& daemon) try {
  daemon.admissions.review_all();
  return daemon.engine.leases();
} catch (const Unresponsive&) {
  return std::nullopt;
}

json::object describe_disk(const Manager::State& state, DiskUsage& usage, const SpaceUsage& space,
                           const store::DiskRecord& stored) {
  const auto served = state.disks.find(stored.name);
  json::object disk{{"name", stored.name},       {"uuid", stored.uuid.text()},
                    {"size_bytes", stored.size}, {"served", false},
                    {"in_config", false},        {"group", nullptr},
                    {"weight", nullptr},         {"live", as_object(live_keys(stored.settings))}};
  disk["notes"] = as_object(notes_in(stored.settings));
  usage.describe(stored.name, stored.uuid, disk);
  space.describe(stored.uuid, disk);
  disk["warnings"] = json::array();
  if (state.unfit.contains(stored.name))
    disk["warnings"] = json::array{json::value(state.unfit.at(stored.name))};
  if (served == state.disks.end()) return disk;
  disk["served"] = true;
  disk["in_config"] = served->second.in_file;
  disk["group"] = admin::name_or_null(served->second.settings.group);
  disk["weight"] = served->second.settings.weight;
  disk["warnings"] = warnings_on(stored.name, served->second.settings.sla);
  return disk;
}

Response list_disks(const Daemon& daemon, const Request& /*request*/) {
  const auto state = daemon.manager.state();
  DiskUsage usage(*state, leases_of(daemon));
  const SpaceUsage::Figures figures = space_of(daemon.engine);
  const SpaceUsage space(state->label, figures);
  std::map<std::string_view, const store::DiskRecord*> by_name;
  for (const store::DiskRecord& stored : state->label.disks) by_name.emplace(stored.name, &stored);
  json::array disks;
  for (const auto& [name, stored] : by_name) disks.push_back(describe_disk(*state, usage, space, *stored));
  return {.body = admin::json_text(json::object{{"disks", std::move(disks)}})};
}

Response one_disk(const Daemon& daemon, const std::string& name, unsigned status = 200) {
  const auto state = daemon.manager.state();
  const store::DiskRecord* stored = state->label.find(name);
  if (stored == nullptr) throw no_such_disk(name);
  DiskUsage usage(*state, leases_of(daemon));
  const SpaceUsage::Figures figures = space_of(daemon.engine);
  json::object disk = describe_disk(*state, usage, {state->label, figures}, *stored);
  const auto served = state->disks.find(name);
  disk["settings"] =
      as_object(served == state->disks.end() ? Keys() : config::keys_of(served->second.settings));
  return {.status = status, .body = admin::json_text(disk)};
}

Response show_disk(const Daemon& daemon, const Request& request) {
  return one_disk(daemon, name_in(request));
}

Response create_disk(const Daemon& daemon, const Request& request) {
  Keys keys = keys_in(admin::object_in(request.body));
  const auto name = keys.extract("name");
  if (!name) throw UsageError(R"(the new disk needs a "name", as in {"name": "db", "size": "10GiB"})");
  store::Attributes notes;
  if (const auto token = keys.extract(kOwnerField)) notes = daemon.temporaries.notes_for(token.mapped());
  daemon.temporaries.sweep();
  daemon.manager.create_disk(name.mapped(), keys, notes);
  daemon.temporaries.watch();
  return one_disk(daemon, name.mapped(), 201);
}

// Asking for the size that a disk has gives another try to a file system that failed to follow.
Response change_disk(const Daemon& daemon, const Request& request) {
  const Edit edit = edit_in(request);
  const std::optional<ServedDisk> before = daemon.manager.find(name_in(request));
  daemon.manager.change_disk(name_in(request), edit);
  if (before && edit.keys.contains("size") &&
      daemon.manager.disk(name_in(request)).settings.size == before->settings.size) {
    daemon.attachments.grow(*before);
  }
  return show_disk(daemon, request);
}

Response rename_disk(const Daemon& daemon, const Request& request) {
  const Keys keys = keys_in(admin::object_in(request.body));
  if (keys.size() != 1 || !keys.contains("name"))
    throw UsageError(R"(give the new name alone, as in {"name": "db"})");
  daemon.manager.rename_disk(name_in(request), keys.at("name"));
  return one_disk(daemon, keys.at("name"));
}

Response remove_disk(const Daemon& daemon, const Request& request) {
  daemon.manager.remove_disk(name_in(request));
  return {.body = admin::json_text(json::object{{"removed", name_in(request)}})};
}

Response one_group(const Daemon& daemon, const std::string& name, unsigned status = 200) {
  const auto state = daemon.manager.state();
  const config::GroupSettings& group =
      *std::ranges::find(state->config.groups, name, &config::GroupSettings::name);
  return {.status = status,
          .body = admin::json_text(json::object{{"name", group.name},
                                                {"parent", admin::name_or_null(group.parent)},
                                                {"weight", group.weight},
                                                {"settings", as_object(config::keys_of(group))},
                                                {"warnings", warnings_on(group.name, group.sla)}})};
}

Response create_group(const Daemon& daemon, const Request& request) {
  Keys keys = keys_in(admin::object_in(request.body));
  const auto name = keys.extract("name");
  if (!name) throw UsageError(R"(the new group needs a "name", as in {"name": "team", "weight": 200})");
  daemon.manager.create_group(name.mapped(), keys);
  return one_group(daemon, name.mapped(), 201);
}

Response change_group(const Daemon& daemon, const Request& request) {
  daemon.manager.change_group(name_in(request), edit_in(request));
  return one_group(daemon, name_in(request));
}

Response remove_group(const Daemon& daemon, const Request& request) {
  daemon.manager.remove_group(name_in(request));
  return {.body = admin::json_text(json::object{{"removed", name_in(request)}})};
}

Response reload(const Daemon& daemon, const Request& request) {
  const std::vector<std::string> remarks =
      daemon.manager.reload(admin::is_set(admin::object_in(request.body)["force"], "force"));
  return {.body = admin::json_text(json::object{{"remarks", json::array(remarks.begin(), remarks.end())}})};
}

Response describe_status(const Daemon& daemon) {
  const auto state = daemon.manager.state();
  // The pool is read after the engine, so that its free space is final once `reclaiming` is false.
  const auto describe = [&](const engine::Statistics& stats, DiskUsage usage) {
    const PoolCondition pool{daemon.pool.device(), daemon.pool.shared_label(), daemon.pool.unerased_bytes(),
                             daemon.pool.file().fault()};
    return Response{.body = status_json(*state, pool, stats, std::move(usage))};
  };
  try {
    const engine::Statistics stats = daemon.engine.statistics();
    return describe(stats, {*state, leases_of(daemon)});
  } catch (const Unresponsive&) {
    return describe({.stalled = true}, {*state, std::nullopt});
  }
}

// Waits for the management strand only in the rare case that the pool has space to take up, and not for long.
void status(const Daemon& daemon, const admin::Reply& reply) {
  if (!daemon.manager.device_has_grown()) return reply(describe_status(daemon));
  daemon.loop.after(kGrowthTimeout, [daemon, reply] { reply(describe_status(daemon)); });
  daemon.manager.post([daemon, reply] {
    daemon.manager.grow_pool();
    reply(describe_status(daemon));
  });
}

// `strand` is appended to the disk's name, for work that must not wait behind the disk's own.
template <typename Work>
admin::Handler on_device(const Daemon& daemon, const char* strand, Work work) {
  return [daemon, strand, work](const Request& request, const admin::Reply& reply) {
    daemon.attachments.post(name_in(request) + strand, [=] {
      admin::answer(request, reply, [&] {
        return Response{.body = json::serialize(work(daemon.attachments, name_in(request)))};
      });
    });
  };
}

json::object attach_device(Attachments& attachments, const std::string& name) {
  return {{"device", attachments.attach_now(name).native()}};
}

json::object detach_device(Attachments& attachments, const std::string& name) {
  attachments.detach_now(name);
  return {};
}

json::object release_lease(Attachments& attachments, const std::string& name) {
  attachments.fence(name);
  return {};
}

}  // namespace

std::string text_of(std::string_view key, const json::value& value) {
  if (value.is_string()) return std::string(value.get_string());
  if (value.is_null()) return "";
  if (value.is_bool()) return value.get_bool() ? "true" : "false";
  if (value.is_int64()) return std::to_string(value.get_int64());
  if (value.is_uint64()) return std::to_string(value.get_uint64());
  if (value.is_double()) return fmt::format("{}", value.get_double());
  throw UsageError(fmt::format("{} must be a string, a number, true, false or null", config::quote(key)));
}

std::map<Uuid, engine::SpaceStatistics> space_of(engine::Engine& engine) try {
  return engine.space();
} catch (const Unresponsive&) {
  return {};
}

admin::Routes admin_routes(const Daemon& daemon) {
  using Answer = Response (*)(const Daemon&, const Request&);
  const auto at_once = [&daemon](Answer answer) {
    return [daemon, answer](const Request& request, const admin::Reply& reply) {
      reply(answer(daemon, request));
    };
  };
  const auto managed = [&daemon](Answer change) {
    return daemon.manager.handler(
        [daemon, change](const Request& request) { return change(daemon, request); });
  };
  admin::Routes routes;
  routes.add("GET", "/status",
             [daemon](const Request&, const admin::Reply& reply) { status(daemon, reply); });
  routes.add("GET", "/disks", at_once(list_disks));
  routes.add("GET", "/disks/{name}", at_once(show_disk));
  routes.add("POST", "/disks", managed(create_disk));
  routes.add("PATCH", "/disks/{name}", managed(change_disk));
  routes.add("POST", "/disks/{name}/rename", managed(rename_disk));
  routes.add("DELETE", "/disks/{name}", managed(remove_disk));
  routes.add("POST", "/disks/{name}/attach", on_device(daemon, "", attach_device));
  routes.add("POST", "/disks/{name}/detach", on_device(daemon, "", detach_device));
  routes.add("POST", "/disks/{name}/release", on_device(daemon, "/release", release_lease));
  routes.add("POST", "/groups", managed(create_group));
  routes.add("PATCH", "/groups/{name}", managed(change_group));
  routes.add("DELETE", "/groups/{name}", managed(remove_group));
  routes.add("POST", "/reload", managed(reload));
  add_snapshot_routes(routes, daemon);
  add_volume_routes(routes, daemon);
  return routes;
}

}  // namespace fairdisk::daemon
