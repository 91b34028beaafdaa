#include "docker/protocol.h"

#include <fmt/core.h>

#include <boost/json/parse.hpp>
#include <boost/json/serialize.hpp>

#include "core/base/error.h"
#include "core/config/wording.h"

namespace fairdisk::docker {
namespace {

namespace json = boost::json;

constexpr const char* kContentType = "application/vnd.docker.plugins.v1.2+json";

// Podman waits 5 s.
constexpr std::chrono::seconds kUnmountTimeout{3};

// All that any request can say. Go sends null for what is empty.
struct Call {
  std::string name;
  std::string id;
  volume::Strings options;
  Caller caller;
};

using Action = std::function<json::object(const Call&)>;

std::string text_of(const json::value& value, std::string_view key) {
  if (value.is_null()) return {};
  if (!value.is_string()) throw UsageError(fmt::format("{} must be a string", config::quote(key)));
  return std::string(value.get_string());
}

// Podman's List has no body at all.
Call parse(const admin::Request& request) {
  boost::system::error_code error;
  json::value body = request.body.empty() ? json::value() : json::parse(request.body, error);
  if (body.is_null() && !error) body.emplace_object();
  if (!body.is_object()) throw UsageError("the request is not a JSON object");

  json::object& fields = body.get_object();
  Call call{.name = text_of(fields["Name"], "Name"),
            .id = text_of(fields["ID"], "ID"),
            .caller = Caller::of(request.peer)};
  call.caller.hung_up = request.abandoned;
  if (const json::value& options = fields["Opts"]; !options.is_null()) {
    if (!options.is_object()) throw UsageError("\"Opts\" must be an object");
    for (const auto& option : options.get_object()) {
      call.options[option.key()] = text_of(option.value(), option.key());
    }
  }
  return call;
}

// Podman ignores Err in an answer with status 200.
admin::Response failure(std::string_view message) {
  return {
      .status = 500, .body = json::serialize(json::object{{"Err", message}}), .content_type = kContentType};
}

admin::Response perform(const Action& action, const Call& call) {
  try {
    return {.body = json::serialize(action(call)), .content_type = kContentType};
  } catch (const std::exception& error) {
    if (call.name.empty()) return failure(error.what());
    return failure(fmt::format("volume {}: {}", config::quote(call.name), error.what()));
  }
}

// Without strands, it answers at once.
admin::Handler handler(Action action, admin::Strands* strands = nullptr) {
  return [action = std::move(action), strands](const admin::Request& request, const admin::Reply& reply) {
    try {
      const Call call = parse(request);
      if (strands == nullptr) return reply(perform(action, call));
      strands->post(call.name, [action, call, reply] { reply(perform(action, call)); });
    } catch (const std::exception& error) {
      reply(failure(error.what()));
    }
  };
}

json::object success(json::object fields = {}) {
  fields["Err"] = "";
  return fields;
}

json::object to_json(const VolumeStatus& volume) {
  json::object status;
  for (const auto& [key, value] : volume.status) status[key] = value;
  return {{"Name", volume.name}, {"Mountpoint", volume.mountpoint.native()}, {"Status", std::move(status)}};
}

void add_questions(admin::Routes& routes, const Volumes& volumes) {
  const auto add = [&](const char* path, Action action) {
    routes.add("POST", path, handler(std::move(action)));
  };
  add("/Plugin.Activate",
      [](const Call&) { return json::object{{"Implements", json::array(1, json::value("VolumeDriver"))}}; });
  // In a swarm, each node has volumes of its own.
  add("/VolumeDriver.Capabilities",
      [](const Call&) { return json::object{{"Capabilities", json::object{{"Scope", "local"}}}}; });
  add("/VolumeDriver.Get",
      [&volumes](const Call& call) { return success({{"Volume", to_json(volumes.get(call.name))}}); });
  add("/VolumeDriver.Path", [&volumes](const Call& call) {
    return success({{"Mountpoint", volumes.get(call.name).mountpoint.native()}});
  });
  add("/VolumeDriver.List", [&volumes](const Call&) {
    json::array list;
    for (const VolumeStatus& volume : volumes.list()) list.push_back(to_json(volume));
    return success({{"Volumes", std::move(list)}});
  });
}

void add_changes(admin::Routes& routes, Volumes& volumes, admin::Strands& strands, const After& after) {
  const auto add = [&](const char* path, Action action) {
    routes.add("POST", path, handler(std::move(action), &strands));
  };
  add("/VolumeDriver.Create", [&volumes](const Call& call) {
    volumes.create(call.name, call.options);
    return success();
  });
  add("/VolumeDriver.Remove", [&volumes](const Call& call) {
    if (call.caller.hung_up()) throw Error("nobody waits for the removal any more");
    volumes.remove(call.name);
    return success();
  });
  add("/VolumeDriver.Mount", [&volumes](const Call& call) {
    return success({{"Mountpoint", volumes.mount(call.name, call.id, call.caller).native()}});
  });

  // Writing back a throttled container's data can take long. An engine that has given up on the answer would
  // count the volume as mounted, and hand its path to the next container.
  const admin::Handler unmount = handler(
      [&volumes](const Call& call) {
        volumes.unmount(call.name, call.id);
        return success();
      },
      &strands);
  routes.add("POST", "/VolumeDriver.Unmount",
             [unmount, after](const admin::Request& request, const admin::Reply& reply) {
               const auto waiting = std::make_shared<admin::Reply>(reply);
               unmount(request, [waiting](admin::Response response) { (*waiting)(std::move(response)); });
               after(kUnmountTimeout, [unanswered = std::weak_ptr(waiting)] {
                 if (const auto early = unanswered.lock())
                   (*early)({.body = json::serialize(success()), .content_type = kContentType});
               });
             });
}

}  // namespace

admin::Routes plugin_routes(Volumes& volumes, admin::Strands& strands, const After& after) {
  admin::Routes routes;
  add_questions(routes, volumes);
  add_changes(routes, volumes, strands, after);
  return routes;
}

}  // namespace fairdisk::docker
