#include "core/admin/json.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "daemon/api/routes.h"
#include "daemon/api/space.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;

template <typename Filter>
json::array describe_snapshots(const Daemon& daemon, Filter wanted) {
  const auto state = daemon.manager.state();
  const auto label = daemon.pool.shared_label();
  const SpaceUsage::Figures figures = space_of(daemon.engine);
  const SpaceUsage space(*label, figures);
  json::array snapshots;
  for (const store::SnapshotRecord& snapshot : label->snapshots) {
    const std::string name = label->name_of(snapshot);
    if (wanted(snapshot, name))
      snapshots.push_back(space.describe(snapshot, state->config.run_dir, state->snapshots.contains(name)));
  }
  return snapshots;
}

admin::Response snapshot_list(json::array snapshots, unsigned status = 200) {
  return {.status = status, .body = admin::json_text(json::object{{"snapshots", std::move(snapshots)}})};
}

admin::Response list_snapshots(const Daemon& daemon, const admin::Request& request) {
  std::optional<Uuid> disk;
  if (const auto name = request.parameters.find("name"); name != request.parameters.end()) {
    const auto state = daemon.manager.state();
    if (!state->stored.contains(name->second)) throw no_such_disk(name->second);
    disk = state->stored.at(name->second).uuid;
  }
  return snapshot_list(describe_snapshots(daemon, [&](const store::SnapshotRecord& each, const std::string&) {
    return !disk || each.disk == disk;
  }));
}

admin::Response show_snapshot(const Daemon& daemon, const admin::Request& request) {
  const Uuid uuid = snapshot_named(*daemon.pool.shared_label(), request.parameters.at("name")).uuid;
  const json::array found = describe_snapshots(
      daemon, [&](const store::SnapshotRecord& each, const std::string&) { return each.uuid == uuid; });
  if (found.empty()) throw NotFound("that snapshot has just been removed");
  return {.body = admin::json_text(found.front())};
}

SnapshotRequest snapshot_request_in(const Daemon& daemon, const admin::Request& request) {
  SnapshotRequest wanted;
  for (const auto& [key, value] : admin::object_in(request.body)) {
    if (key == "names" && value.is_array()) {
      for (const json::value& name : value.get_array()) wanted.names.push_back(text_of(key, name));
    } else if (key == "space") {
      if (!value.is_null()) wanted.space = config::parse_size(text_of(key, value));
    } else if (key == "borrow") {
      wanted.borrow = admin::is_set(value, key);
    } else if (key == kOwnerField) {
      wanted.notes = daemon.temporaries.notes_for(text_of(key, value));
    } else {
      throw UsageError(config::quote(key) +
                       R"( is unknown or malformed; write {"names": ["db@monday"], "space": "1GiB"})");
    }
  }
  return wanted;
}

void create_snapshots(const Daemon& daemon, const admin::Request& request, const admin::Reply& reply) {
  const SnapshotRequest wanted = snapshot_request_in(daemon, request);
  daemon.snapshots.post(wanted, [=] {
    admin::answer(request, reply, [&] {
      daemon.snapshots.take(wanted);
      daemon.temporaries.watch();
      const auto is_new = [&](const store::SnapshotRecord&, const std::string& name) {
        return std::ranges::count(wanted.names, name) > 0;
      };
      return snapshot_list(describe_snapshots(daemon, is_new), 201);
    });
  });
}

admin::Response rename_snapshot(Manager& manager, const admin::Request& request) {
  json::object body = admin::object_in(request.body);
  const std::string name = text_of("name", body["name"]);
  const bool replace = admin::is_set(body["replace"], "replace");
  if (name.empty() || body.size() > 2)
    throw UsageError(R"(give the name after the @, as in {"name": "monday"})");
  manager.rename_snapshot(request.parameters.at("name"), name, replace);
  return {.body = admin::json_text(json::object{{"renamed", request.parameters.at("name")}})};
}

}  // namespace

void add_snapshot_routes(admin::Routes& routes, const Daemon& daemon) {
  const auto list = [daemon](const admin::Request& request, const admin::Reply& reply) {
    reply(list_snapshots(daemon, request));
  };
  const auto managed = [&manager = daemon.manager](void (Manager::*change)(const std::string&),
                                                   const char* done) {
    return manager.handler([&manager, change, done](const admin::Request& request) {
      const std::string& name = request.parameters.at("name");
      (manager.*change)(name);
      return admin::Response{.body = admin::json_text(json::object{{done, name}})};
    });
  };
  routes.add("GET", "/snapshots", list);
  routes.add("GET", "/disks/{name}/snapshots", list);
  routes.add("GET", "/snapshots/{name}", [daemon](const admin::Request& request, const admin::Reply& reply) {
    reply(show_snapshot(daemon, request));
  });
  routes.add("POST", "/snapshots", std::bind_front(create_snapshots, daemon));
  routes.add("DELETE", "/snapshots/{name}", managed(&Manager::remove_snapshot, "removed"));
  routes.add("POST", "/snapshots/{name}/rename",
             daemon.manager.handler(std::bind_front(rename_snapshot, std::ref(daemon.manager))));
  routes.add("POST", "/snapshots/{name}/revert", managed(&Manager::revert_to, "reverted"));
}

}  // namespace fairdisk::daemon
