#include "csi/node.h"

#include <fmt/core.h>

#include "core/admin/json.h"

namespace fairdisk::csi {

namespace json = boost::json;

Status Node::NodeGetCapabilities(Context*, const v1::Empty*, v1::NodeGetCapabilitiesResponse* response) {
  using Can = v1::NodeGetCapabilitiesResponse;
  for (const Can::Type type : {Can::STAGE_UNSTAGE_VOLUME, Can::GET_VOLUME_STATS, Can::EXPAND_VOLUME,
                               Can::SINGLE_NODE_MULTI_WRITER}) {
    response->add_capabilities()->mutable_rpc()->set_type(type);
  }
  return Status::OK;
}

Status Node::NodeGetInfo(Context*, const v1::Empty*, v1::NodeGetInfoResponse* response) {
  response->set_node_id(host_.node());
  *response->mutable_accessible_topology() = host_.topology();
  return Status::OK;
}

// The daemon takes a volume's calls in turn, so only those for one path need to be kept apart.
void Node::change(const std::string& id, const char* action, const char* key, const std::string& path,
                  json::object body) {
  require(!id.empty(), "volume ID");
  require(path.starts_with('/'), "absolute path");
  const auto pending = paths_.enter(path);
  body[key] = path;
  host_.ask_volume(id, action, body);
}

Status Node::NodeStageVolume(Context*, const v1::NodeStageVolumeRequest* request, v1::Empty*) {
  return answer("NodeStageVolume", [&] {
    change(request->volume_id(), "stage", "staging", request->staging_target_path(),
           access_for(request->volume_capability()));
  });
}

Status Node::NodeUnstageVolume(Context*, const v1::NodeUnstageVolumeRequest* request, v1::Empty*) {
  return answer("NodeUnstageVolume",
                [&] { change(request->volume_id(), "unstage", "staging", request->staging_target_path()); });
}

Status Node::NodePublishVolume(Context*, const v1::NodePublishVolumeRequest* request, v1::Empty*) {
  return answer("NodePublishVolume", [&] {
    json::object access = access_for(request->volume_capability(), request->readonly());
    access["staging"] = request->staging_target_path();
    change(request->volume_id(), "publish", "path", request->target_path(), access);
  });
}

Status Node::NodeUnpublishVolume(Context*, const v1::NodeUnpublishVolumeRequest* request, v1::Empty*) {
  return answer("NodeUnpublishVolume",
                [&] { change(request->volume_id(), "unpublish", "path", request->target_path()); });
}

json::value Node::statistics(const std::string& id, const std::string& path) const {
  require(!id.empty(), "volume ID");
  require(!path.empty(), "volume path");
  if (!path.starts_with('/')) throw NotFound("no volume is at a relative path");
  return host_.ask_volume(id, "statistics", {{"path", path}});
}

Status Node::NodeGetVolumeStats(Context*, const v1::NodeGetVolumeStatsRequest* request,
                                v1::NodeGetVolumeStatsResponse* response) {
  using Stats = v1::NodeGetVolumeStatsResponse;
  return answer("NodeGetVolumeStats", [&] {
    const json::value found = statistics(request->volume_id(), request->volume_path());
    for (const auto& [name, figures] : found.as_object()) {
      const auto figure = [&of = figures](const char* pointer) {
        return static_cast<std::int64_t>(admin::number_at(of, pointer).value_or(0));
      };
      Stats::VolumeUsage& usage = *response->add_usage();
      usage.set_unit(name == "bytes" ? Stats::BYTES : Stats::INODES);
      usage.set_total(figure("/total"));
      usage.set_used(figure("/used"));
      usage.set_available(figure("/available"));
    }
  });
}

// The disk grows here, since the one resizer of a cluster is on another node than most volumes. Asking for
// the size that it has gives another try to a file system that has not followed.
Status Node::NodeExpandVolume(Context*, const v1::NodeExpandVolumeRequest* request,
                              v1::NodeExpandVolumeResponse* response) {
  const auto work = [&] {
    const std::string& id = request->volume_id();
    statistics(id, request->volume_path());
    const auto pending = paths_.enter(id);
    const std::uint64_t had = size_in(host_.disk(id));
    const std::uint64_t size = size_within(request->capacity_range(), had, had);
    host_.ask("PATCH", "/disks/" + id, {{"size", fmt::format("{}B", size)}});
    response->set_capacity_bytes(static_cast<std::int64_t>(size));
  };
  return answer("NodeExpandVolume", work,
                {.busy = StatusCode::UNAVAILABLE, .no_room = StatusCode::OUT_OF_RANGE});
}

}  // namespace fairdisk::csi
