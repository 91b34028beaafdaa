#include "cli/admin_routes.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>

#include "cli/attachments.h"
#include "cli/json_text.h"
#include "cli/status_json.h"
#include "core/base/text.h"
#include "core/config/wording.h"

namespace fairdisk::cli {
namespace {

namespace json = boost::json;
using admin::Request;
using admin::Response;

std::string text_of(std::string_view key, const json::value& value) {
  if (value.is_string()) return std::string(value.get_string());
  if (value.is_null()) return "";
  if (value.is_bool()) return value.get_bool() ? "true" : "false";
  if (value.is_int64()) return std::to_string(value.get_int64());
  if (value.is_uint64()) return std::to_string(value.get_uint64());
  if (value.is_double()) return fmt::format("{}", value.get_double());
  throw UsageError(fmt::format("{} must be a string, a number, true, false or null", config::quote(key)));
}

Keys keys_in(const Request& request) {
  boost::system::error_code error;
  const json::value body = json::parse(without_bom(request.body), error);
  if (error || !body.is_object()) {
    throw UsageError(R"(the request is not a JSON object in UTF-8, such as {"weight": 200})");
  }
  Keys keys;
  for (const auto& entry : body.get_object()) keys.emplace(entry.key(), text_of(entry.key(), entry.value()));
  return keys;
}

const std::string& name_in(const Request& request) { return request.parameters.at("name"); }

json::array warnings_on(const std::string& name, const control::Terms& terms) {
  const std::vector<std::string> warnings = config::low_caps(name, terms);
  return json::array(warnings.begin(), warnings.end());
}

json::object describe_disk(const Manager::State& state, const store::Disk& stored) {
  const auto served = state.disks.find(stored.name);
  json::object disk{{"name", stored.name}, {"uuid", stored.uuid.text()}, {"size_bytes", stored.size},
                    {"served", false},     {"in_config", false},         {"group", nullptr},
                    {"weight", nullptr},   {"socket", nullptr},          {"live", json::object()}};
  for (const auto& [key, value] : live_keys(stored.settings)) disk["live"].as_object()[key] = value;
  disk["device"] = name_or_null(attached_device(state.config.run_dir, stored.name, stored.uuid).value_or(""));
  disk["warnings"] = json::array();
  if (served == state.disks.end()) return disk;
  disk["served"] = true;
  disk["in_config"] = served->second.in_file;
  disk["group"] = name_or_null(served->second.settings.group);
  disk["weight"] = served->second.settings.weight;
  disk["warnings"] = warnings_on(stored.name, served->second.settings.terms);
  disk["socket"] = state.config.run_dir.disk_socket(stored.name).native();
  return disk;
}

Response list_disks(const Manager& manager) {
  const auto state = manager.state();
  std::map<std::string_view, const store::Disk*> by_name;
  for (const store::Disk& stored : state->label.disks) by_name.emplace(stored.name, &stored);
  json::array disks;
  for (const auto& [name, stored] : by_name) disks.push_back(describe_disk(*state, *stored));
  return {.body = json_text(json::object{{"disks", std::move(disks)}})};
}

Response show_disk(const Manager& manager, const std::string& name, unsigned status = 200) {
  const auto state = manager.state();
  const store::Disk* stored = state->label.find(name);
  if (stored == nullptr) throw no_such_disk(name);
  return {.status = status, .body = json_text(describe_disk(*state, *stored))};
}

Response create_disk(Manager& manager, const Request& request) {
  Keys keys = keys_in(request);
  const auto name = keys.extract("name");
  if (!name) throw UsageError(R"(the new disk needs a "name", as in {"name": "db", "size": "10GiB"})");
  manager.create_disk(name.mapped(), keys);
  return show_disk(manager, name.mapped(), 201);
}

Response change_disk(Manager& manager, const Request& request) {
  manager.change_disk(name_in(request), keys_in(request));
  return show_disk(manager, name_in(request));
}

Response remove_disk(Manager& manager, const Request& request) {
  manager.remove_disk(name_in(request));
  return {.body = json_text(json::object{{"removed", name_in(request)}})};
}

Response change_group(Manager& manager, const Request& request) {
  manager.change_group(name_in(request), keys_in(request));
  const auto state = manager.state();
  const config::Group& group =
      *std::ranges::find(state->config.groups, name_in(request), &config::Group::name);
  return {.body = json_text(json::object{{"name", group.name},
                                         {"parent", name_or_null(group.parent)},
                                         {"weight", group.weight},
                                         {"warnings", warnings_on(group.name, group.terms)}})};
}

Response reload(Manager& manager, const Request& /*request*/) {
  json::array remarks;
  for (const std::string& remark : manager.reload()) remarks.emplace_back(remark);
  return {.body = json_text(json::object{{"remarks", std::move(remarks)}})};
}

// Waits for the management thread only in the rare case that the pool has space to take up.
admin::Handler status(Manager& manager, const store::DeviceTraits& device, engine::Engine& engine) {
  const auto describe = [&] {
    const auto state = manager.state();
    return Response{.body = status_json(state->config, device, state->label, engine.snapshot())};
  };
  const admin::Handler after_growing = manager.handler([&manager, describe](const Request&) {
    manager.grow_pool();
    return describe();
  });
  return [&manager, describe, after_growing](const Request& request, const admin::Reply& reply) {
    manager.device_has_grown() ? after_growing(request, reply) : reply(describe());
  };
}

}  // namespace

admin::Routes admin_routes(Manager& manager, const store::DeviceTraits& device, engine::Engine& engine) {
  const auto managed = [&manager](Response (*change)(Manager&, const Request&)) {
    return manager.handler([&manager, change](const Request& request) { return change(manager, request); });
  };
  admin::Routes routes;
  routes.add("GET", "/status", status(manager, device, engine));
  routes.add("GET", "/disks",
             [&manager](const Request&, const admin::Reply& reply) { reply(list_disks(manager)); });
  routes.add("GET", "/disks/{name}", [&manager](const Request& request, const admin::Reply& reply) {
    reply(show_disk(manager, name_in(request)));
  });
  routes.add("POST", "/disks", managed(create_disk));
  routes.add("PATCH", "/disks/{name}", managed(change_disk));
  routes.add("DELETE", "/disks/{name}", managed(remove_disk));
  routes.add("PATCH", "/groups/{name}", managed(change_group));
  routes.add("POST", "/reload", managed(reload));
  return routes;
}

}  // namespace fairdisk::cli
