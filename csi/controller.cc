#include "csi/controller.h"

#include <fmt/core.h>

#include "core/admin/json.h"
#include "core/admin/temporary.h"
#include "core/base/sizes.h"
#include "core/config/set_key.h"
#include "core/store/label.h"
#include "csi/pages.h"
#include "volume/notes.h"

namespace fairdisk::csi {
namespace {

namespace json = boost::json;

constexpr std::uint64_t kDefaultSize = kGiB;

bool is_ours(const json::value& disk) { return admin::text_at(disk, "/notes/origin") == volume::notes::kCsi; }

bool asks_for_thin(const Parameters& parameters) {
  config::DiskSettings settings;
  config::set_key(settings, "thin", parameter_in(parameters, "thin"));
  return settings.thin.value_or(false);
}

}  // namespace

Status Controller::ControllerGetCapabilities(Context*, const v1::Empty*,
                                             v1::ControllerGetCapabilitiesResponse* response) {
  using Can = v1::ControllerGetCapabilitiesResponse;
  for (const Can::Type type :
       {Can::CREATE_DELETE_VOLUME, Can::LIST_VOLUMES, Can::GET_CAPACITY, Can::CREATE_DELETE_SNAPSHOT,
        Can::LIST_SNAPSHOTS, Can::CLONE_VOLUME, Can::SINGLE_NODE_MULTI_WRITER}) {
    response->add_capabilities()->mutable_rpc()->set_type(type);
  }
  return Status::OK;
}

// A repeated call succeeds even if the volume's source has gone since.
Status Controller::CreateVolume(Context*, const v1::CreateVolumeRequest* request,
                                v1::CreateVolumeResponse* response) {
  const auto work = [&] {
    require(!request->name().empty(), "name");
    const json::object creation = creation_for(*request);
    const std::string name = name_for(request->name());
    const auto pending = volumes_.enter(name);
    if (!host_.find_disk(name)) create(name, *request, creation);
    const json::value disk = host_.disk(name);
    if (admin::text_at(disk, "/notes/request") != creation.at("request").as_string() ||
        !is_within(request->capacity_range(), size_in(disk))) {
      throw Refusal(StatusCode::ALREADY_EXISTS,
                    fmt::format("there is a disk {} already, with another size, source or parameters", name));
    }
    describe(disk, *response->mutable_volume());
    if (request->has_volume_content_source())
      *response->mutable_volume()->mutable_content_source() = request->volume_content_source();
  };
  return answer("CreateVolume", work, kCreating);
}

void Controller::create(const std::string& name, const v1::CreateVolumeRequest& request,
                        json::object creation) const {
  const auto& places = request.accessibility_requirements().requisite();
  if (!places.empty() && std::ranges::none_of(places, std::bind_front(&Host::is_in, &host_))) {
    throw Refusal(StatusCode::RESOURCE_EXHAUSTED,
                  "this driver makes volumes only on the node " + host_.node());
  }
  const v1::VolumeContentSource& source = request.volume_content_source();
  std::optional<json::value> origin;
  std::optional<admin::Temporary> passing;
  json::object& options = creation["options"].as_object();
  if (source.has_snapshot()) origin = host_.find_snapshot("uuid", source.snapshot().snapshot_id());
  if (source.has_volume()) origin = host_.find_disk(source.volume().volume_id());
  if (!origin && (source.has_snapshot() || source.has_volume())) {
    throw NotFound(fmt::format(
        "node {} does not have the source; pin the pod to the node that has, and make the claim anew",
        host_.node()));
  }
  if (source.has_snapshot()) {
    options["from"] = origin->at("name");
  } else if (source.has_volume()) {
    const std::string snapshot = source.volume().volume_id() + '@' + admin::Temporary::new_name("clone");
    passing.emplace(host_.run_dir(), "/snapshots", snapshot,
                    json::object{{"names", json::array{snapshot.c_str()}}, {"borrow", true}});
    options["from"] = snapshot;
  }
  const std::uint64_t least = origin ? size_in(*origin) : smallest_size_for(creation);
  options["size"] =
      fmt::format("{}B", size_within(request.capacity_range(), least, origin ? least : kDefaultSize));
  host_.ask_volume(name, "create", creation);
}

void Controller::describe(const json::value& disk, v1::Volume& volume) const {
  volume.set_volume_id(admin::text_at(disk, "/name"));
  volume.set_capacity_bytes(static_cast<std::int64_t>(size_in(disk)));
  *volume.add_accessible_topology() = host_.topology();
}

Status Controller::DeleteVolume(Context*, const v1::DeleteVolumeRequest* request, v1::Empty*) {
  return answer("DeleteVolume", [&] {
    const std::string& id = request->volume_id();
    require(!id.empty(), "volume ID");
    const auto pending = volumes_.enter(id);
    const std::optional<json::value> disk = host_.find_disk(id);
    if (!disk) return;
    if (!is_ours(*disk) || disk->at("in_config").as_bool()) {
      throw UsageError(
          fmt::format("disk {0} is not the driver's, so its data is kept; to destroy that, run `fairdisk "
                      "disk remove {0} --yes`",
                      id));
    }
    // A stage that was cut short leaves a device. One that is mounted is refused.
    if (!admin::text_at(*disk, "/notes/fs").empty() && !disk->at("device").is_null())
      host_.ask("POST", "/disks/" + id + "/detach");
    host_.remove("/disks/" + id);
  });
}

Status Controller::ValidateVolumeCapabilities(Context*, const v1::ValidateVolumeCapabilitiesRequest* request,
                                              v1::ValidateVolumeCapabilitiesResponse* response) {
  return answer("ValidateVolumeCapabilities", [&] {
    require(!request->volume_id().empty(), "volume ID");
    require(!request->volume_capabilities().empty(), "volume capabilities");
    const std::string type = admin::text_at(host_.disk(request->volume_id()), "/notes/fs");
    if (const auto obstacle = obstacle_to(request->volume_capabilities()))
      return response->set_message(*obstacle);
    for (const v1::VolumeCapability& capability : request->volume_capabilities()) {
      const std::string& wanted = capability.mount().fs_type();
      if (!wanted.empty() && wanted != type) return response->set_message("it does not have " + wanted);
    }
    *response->mutable_confirmed()->mutable_volume_capabilities() = request->volume_capabilities();
  });
}

Status Controller::ListVolumes(Context*, const v1::ListVolumesRequest* request,
                               v1::ListVolumesResponse* response) {
  return answer("ListVolumes", [&] {
    std::map<std::string, json::value> disks;
    const json::value listed = host_.ask("GET", "/disks");
    for (const json::value& disk : listed.at("disks").as_array()) {
      if (is_ours(disk)) disks.emplace(admin::text_at(disk, "/name"), disk);
    }
    fill_page(disks, *request, *response,
              [this](const json::value& disk, auto& entry) { describe(disk, *entry.mutable_volume()); });
  });
}

// Thin volumes may promise more than there is, until the pool is nearly full.
Status Controller::GetCapacity(Context*, const v1::GetCapacityRequest* request,
                               v1::GetCapacityResponse* response) {
  const auto work = [&] {
    if (!host_.is_in(request->accessible_topology())) return;
    for (const v1::VolumeCapability& capability : request->volume_capabilities()) {
      if (capability.access_mode().mode() != v1::VolumeCapability::AccessMode::UNKNOWN &&
          obstacle_to(capability))
        return;
    }
    const json::object wanted{{"reserve", parameter_in(request->parameters(), "reserve")},
                              {"group", parameter_in(request->parameters(), "group")}};
    if (!host_.ask("POST", "/volumes/admission", wanted).at("admitted").as_bool()) return;
    const json::value pool = host_.ask("GET", "/status").at("pool");
    const auto free = pool.at("free_bytes").to_number<std::uint64_t>();
    const auto capacity = pool.at("capacity_bytes").to_number<std::uint64_t>();
    const bool overcommits =
        asks_for_thin(request->parameters()) && !store::is_nearly_full(capacity - free, capacity);
    response->set_available_capacity(static_cast<std::int64_t>(free));
    response->mutable_maximum_volume_size()->set_value(
        static_cast<std::int64_t>(overcommits ? store::kMaxGranules * store::kGranule : free));
  };
  return answer("GetCapacity", work, {.usage = StatusCode::INVALID_ARGUMENT});
}

}  // namespace fairdisk::csi
