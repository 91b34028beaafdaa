#include <fmt/core.h>
#include <google/protobuf/util/time_util.h>

#include "core/admin/json.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "csi/controller.h"
#include "csi/pages.h"

namespace fairdisk::csi {
namespace {

namespace json = boost::json;

void describe_snapshot(const json::value& described, v1::Snapshot& snapshot) {
  snapshot.set_snapshot_id(admin::text_at(described, "/uuid"));
  snapshot.set_source_volume_id(admin::text_at(described, "/disk"));
  snapshot.set_size_bytes(static_cast<std::int64_t>(size_in(described)));
  snapshot.set_ready_to_use(described.at("state") == "ready");
  google::protobuf::util::TimeUtil::FromString(admin::text_at(described, "/time"),
                                               snapshot.mutable_creation_time());
}

json::object snapshot_options_in(const Parameters& parameters) {
  json::object options;
  for (const auto& [key, value] : parameters) {
    if (is_orchestrators(key)) continue;
    if (key != "space")
      throw UsageError(fmt::format("unknown parameter {}; a snapshot has only space", config::quote(key)));
    config::check_size_has_unit(value);
    options[key] = value;
  }
  return options;
}

}  // namespace

Status Controller::CreateSnapshot(Context*, const v1::CreateSnapshotRequest* request,
                                  v1::CreateSnapshotResponse* response) {
  const auto work = [&] {
    const std::string& source = request->source_volume_id();
    require(!request->name().empty(), "name");
    require(!source.empty(), "source volume ID");
    const std::string name = name_for(request->name());
    const auto pending = snapshots_.enter(name);
    if (!host_.find_snapshot("snapshot", name)) {
      json::object options = snapshot_options_in(request->parameters());
      options["names"] = json::array{json::value(admin::text_at(host_.disk(source), "/name") + '@' + name)};
      try {
        host_.ask("POST", "/snapshots", options);
      } catch (const UsageError&) {
        if (!host_.find_snapshot("snapshot", name))
          throw;  // or else a call whose driver was killed has made it
      }
    }
    describe_snapshot(host_.find_snapshot("snapshot", name).value(), *response->mutable_snapshot());
    if (response->snapshot().source_volume_id() != source) {
      throw Refusal(StatusCode::ALREADY_EXISTS,
                    fmt::format("there is a snapshot {} already, of another volume", name));
    }
  };
  return answer("CreateSnapshot", work, kCreating);
}

Status Controller::DeleteSnapshot(Context*, const v1::DeleteSnapshotRequest* request, v1::Empty*) {
  return answer("DeleteSnapshot", [&] {
    require(!request->snapshot_id().empty(), "snapshot ID");
    if (const auto found = host_.find_snapshot("uuid", request->snapshot_id())) {
      const auto pending = snapshots_.enter(admin::text_at(*found, "/snapshot"));
      host_.remove("/snapshots/" + admin::text_at(*found, "/name"));
    }
  });
}

Status Controller::ListSnapshots(Context*, const v1::ListSnapshotsRequest* request,
                                 v1::ListSnapshotsResponse* response) {
  return answer("ListSnapshots", [&] {
    std::map<std::string, json::value> snapshots;
    for (const json::value& snapshot : host_.snapshots()) {
      const auto matches = [&](const char* field, const std::string& wanted) {
        return wanted.empty() || snapshot.at(field).as_string() == wanted;
      };
      if (matches("uuid", request->snapshot_id()) && matches("disk", request->source_volume_id())) {
        snapshots.emplace(admin::text_at(snapshot, "/uuid"), snapshot);
      }
    }
    fill_page(snapshots, *request, *response, [](const json::value& each, auto& entry) {
      describe_snapshot(each, *entry.mutable_snapshot());
    });
  });
}

}  // namespace fairdisk::csi
