// The routes for the CSI driver.
#include <fmt/core.h>

#include "core/admin/json.h"
#include "core/config/admission.h"
#include "core/config/set_key.h"
#include "core/config/wording.h"
#include "daemon/api/routes.h"
#include "volume/notes.h"
#include "volume/provision.h"

namespace fairdisk::daemon {
namespace {

namespace json = boost::json;
namespace notes = volume::notes;

// The fields of a request, of which all may be missing.
class Fields {
 public:
  explicit Fields(const admin::Request& request) : body_(admin::object_in(request.body)) {}

  std::string text(const char* key) { return text_of(key, body_[key]); }
  bool flag(const char* key) { return admin::is_set(body_[key], key); }

  std::filesystem::path path(const char* key) {
    const std::filesystem::path given = std::filesystem::path(text(key)).lexically_normal();
    if (given.is_absolute() && given.native().find('\0') == std::string::npos)
      return given.has_filename() ? given : given.parent_path();
    throw UsageError(fmt::format("\"{}\" must be an absolute path", key));
  }

  volume::Strings strings(const char* key) {
    volume::Strings found;
    if (body_[key].is_null()) return found;
    if (!body_[key].is_object()) throw UsageError(fmt::format("\"{}\" must be an object", key));
    for (const auto& [name, value] : body_[key].get_object()) found.emplace(name, text_of(name, value));
    return found;
  }

  volume::Publisher::Access access() {
    return {flag("block"), text("fs"), text("flags"), flag("read_only"), flag("exclusive")};
  }

 private:
  json::object body_;
};

json::object provision_volume(Staging& staging, const std::string& name, Fields fields) {
  const volume::Strings options = fields.strings("options");
  volume::Strings noted{{notes::kOrigin, notes::kCsi}};
  for (const char* key : {notes::kRequest, notes::kClaim, notes::kNamespace}) {
    if (const std::string text = fields.text(key); !text.empty()) noted[key] = text;
  }
  if (fields.flag("block")) noted[notes::kFormatting] = notes::kDone;
  if (fields.flag("make_group") && options.contains("group")) noted[notes::kMadeGroup] = "true";
  const std::optional<volume::Volume> existing = staging.backend.find(name);
  if (!existing) {
    volume::provision(staging.backend, name, options, noted);
  } else if (existing->note(notes::kOrigin) != notes::kCsi ||
             existing->note(notes::kRequest) != noted[notes::kRequest]) {
    throw UsageError(fmt::format("there is a disk {} already, of another request", config::quote(name)),
                     UsageError::Reason::exists);
  }
  return {};
}

json::object volume_statistics(Staging& staging, const std::string& name, Fields fields) {
  const std::optional<struct statvfs> space = staging.publisher.statistics(name, fields.path("path"));
  if (!space) return {{"bytes", {{"total", staging.backend.find(name).value().settings.size}}}};
  const auto usage = [](std::uint64_t unit, std::uint64_t total, std::uint64_t free,
                        std::uint64_t available) {
    return json::object{
        {"total", unit * total}, {"used", unit * (total - free)}, {"available", unit * available}};
  };
  return {{"bytes", usage(space->f_frsize, space->f_blocks, space->f_bfree, space->f_bavail)},
          {"inodes", usage(1, space->f_files, space->f_ffree, space->f_favail)}};
}

// Whether a new volume could have that reserve. A group that is still to be made would be at the top.
bool would_admit(const config::Config& config, Fields fields) {
  config::DiskSettings disk{.name = "(new)"};
  config::set_key(disk, "reserve", fields.text("reserve"));
  if (std::ranges::count(config.groups, fields.text("group"), &config::GroupSettings::name) > 0)
    disk.group = fields.text("group");
  std::vector<config::SlaNode> nodes = sla_nodes_of(config);
  nodes.push_back({disk.name, disk.name, disk.group, disk.sla});
  return !config::admit(nodes, disk.name);
}

}  // namespace

void add_volume_routes(admin::Routes& routes, const Daemon& daemon) {
  using Work = json::object (*)(Staging&, const std::string&, Fields);
  const auto add = [&](const char* action, Work work, const char* strand = "") {
    routes.add(
        "POST", fmt::format("/volumes/{{name}}/{}", action),
        [&staging = daemon.staging, work, strand](const admin::Request& request, const admin::Reply& reply) {
          const std::string name = request.parameters.at("name");
          staging.strands.post(name + strand, [=, &staging] {
            admin::answer(request, reply, [&] {
              return admin::Response{.body = admin::json_text(work(staging, name, Fields(request)))};
            });
          });
        });
  };
  add("create", provision_volume);
  add("stage", [](Staging& staging, const std::string& name, Fields fields) {
    staging.publisher.stage(name, fields.path("staging"), fields.access());
    return json::object();
  });
  add("unstage", [](Staging& staging, const std::string& name, Fields fields) {
    staging.publisher.unstage(name, fields.path("staging"));
    return json::object();
  });
  add("publish", [](Staging& staging, const std::string& name, Fields fields) {
    staging.publisher.publish(name, fields.path("staging"), fields.path("path"), fields.access());
    return json::object();
  });
  add("unpublish", [](Staging& staging, const std::string& name, Fields fields) {
    staging.publisher.unpublish(name, fields.path("path"));
    return json::object();
  });
  add("statistics", volume_statistics, "/statistics");
  routes.add("POST", "/volumes/admission",
             [&manager = daemon.manager](const admin::Request& request, const admin::Reply& reply) {
               reply({.body = admin::json_text(json::object{
                          {"admitted", would_admit(manager.state()->config, Fields(request))}})});
             });
}

}  // namespace fairdisk::daemon
