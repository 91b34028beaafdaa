#include "docker/volumes.h"

#include <fmt/format.h>

#include "core/base/error.h"
#include "core/config/values.h"
#include "volume/notes.h"

namespace fairdisk::docker {
namespace {

namespace fs = std::filesystem;

VolumeStatus describe(const volume::Volume& disk, const std::map<std::string, fs::path>& mounted) {
  VolumeStatus described{.name = disk.name(), .status = {{"size", config::format_size(disk.settings.size)}}};
  if (const auto found = mounted.find(disk.name()); found != mounted.end())
    described.mountpoint = found->second;
  if (const std::string type = disk.note(volume::notes::kType); !type.empty()) described.status["fs"] = type;
  described.status["on_remove"] = volume::is_provisioned(disk) ? "delete" : "keep";
  return described;
}

}  // namespace

std::vector<VolumeStatus> Volumes::list() const {
  const auto mounted = mounts_.mounted();
  std::vector<VolumeStatus> volumes;
  for (const volume::Volume& disk : backend_.list()) volumes.push_back(describe(disk, mounted));
  return volumes;
}

VolumeStatus Volumes::get(const std::string& name) const {
  VolumeStatus described = describe(disk(name), mounts_.mounted());
  if (const auto fullness = mounts_.fullness(name)) {
    described.status.insert({{"used_bytes", std::to_string(fullness->used_bytes)},
                             {"available_bytes", std::to_string(fullness->available_bytes)},
                             {"full", fmt::format("{:.0f}%", 100 * fullness->ratio())}});
  }
  return described;
}

void Volumes::remove(const std::string& name) {
  const volume::Volume found = disk(name);
  if (!mounts_.release(name)) throw Busy("it is in use; stop the containers that have it mounted");
  if (!volume::is_provisioned(found)) {
    throw UsageError(
        fmt::format("it was not created as a volume, so its data is kept; to destroy that, run `fairdisk "
                    "disk remove {} --yes`",
                    name));
  }
  backend_.remove(name);
}

fs::path Volumes::mount(const std::string& name, const std::string& id, const Caller& caller) {
  return mounts_.mount(disk(name), id, caller);
}

void Volumes::unmount(const std::string& name, const std::string& id) {
  mounts_.unmount(disk(name).name(), id);
}

// Only a disk's name ever becomes part of a path. Docker and Podman look for these words.
volume::Volume Volumes::disk(const std::string& name) const {
  std::optional<volume::Volume> found = backend_.find(name);
  if (!found) throw NotFound("no such volume");
  return std::move(*found);
}

}  // namespace fairdisk::docker
