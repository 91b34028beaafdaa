#include "docker/volumes.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "docker/formats.h"
#include "docker/notes.h"

namespace fairdisk::docker {
namespace {

namespace fs = std::filesystem;

// The options that are not settings of the disk, but notes.
constexpr const char* kTypeOption = notes::kType;
constexpr std::array kOwnerOptions{notes::kUid, notes::kGid};

// A number, since names inside a container are not the host's.
std::string checked_id(const std::string& key, const std::string& value) {
  const std::string_view digits = config::trim_blanks(value);
  id_t id = 0;
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), id);
  if (error == std::errc() && end == digits.end() && id != static_cast<id_t>(-1)) return std::to_string(id);
  throw UsageError(fmt::format("{} {} is not a number, such as 1000", key, config::quote(value)));
}

bool is_ours(const Disk& disk) {
  return !disk.in_config && notes::get(disk, notes::kOrigin) == notes::kVolume;
}

Volume describe(const Disk& disk, const std::map<std::string, fs::path>& mounted) {
  Volume volume{.name = disk.name, .status = {{"size", config::format_size(disk.size)}}};
  if (const auto found = mounted.find(disk.name); found != mounted.end()) volume.mountpoint = found->second;
  if (const std::string type = notes::get(disk, notes::kType); !type.empty()) volume.status["fs"] = type;
  volume.status["on_remove"] = is_ours(disk) ? "delete" : "keep";
  return volume;
}

// Says now what mkfs would say only at the first mount.
void check_fits(const std::string& type, std::uint64_t size) {
  const std::uint64_t smallest = format_of(type).smallest;
  if (size < smallest) {
    throw UsageError(fmt::format("{} needs a size of at least {}", type, config::format_size(smallest)));
  }
}

[[noreturn]] void refuse_conflict(const std::string& key, const std::string& value) {
  throw UsageError(
      fmt::format("it exists, but not with {} {}; leave that option out, or see `fairdisk set` and `fairdisk "
                  "disk resize`",
                  key, config::quote(value)));
}

}  // namespace

std::vector<Volume> Volumes::list() const {
  const auto mounted = mounts_.mounted();
  std::vector<Volume> volumes;
  for (const Disk& disk : disks_.list()) volumes.push_back(describe(disk, mounted));
  return volumes;
}

Volume Volumes::get(const std::string& name) const {
  Volume volume = describe(disk(name), mounts_.mounted());
  if (const auto fullness = mounts_.fullness(name)) {
    volume.status.insert({{"used_bytes", std::to_string(fullness->used_bytes)},
                          {"available_bytes", std::to_string(fullness->available_bytes)},
                          {"full", fmt::format("{:.0f}%", 100 * fullness->ratio())}});
  }
  return volume;
}

void Volumes::create(const std::string& name, const Settings& options) {
  config::check_name(name);
  check_known(options);
  Settings settings = options;
  const auto asked = settings.extract(kTypeOption);
  const std::string type(format_of(asked ? asked.mapped() : kDefaultFormat).type);
  Settings owner;
  for (const char* key : kOwnerOptions) {
    if (const auto given = settings.extract(key)) owner[key] = checked_id(key, given.mapped());
  }

  if (const std::optional<Disk> existing = disks_.find(name)) {
    confirm(*existing, settings, asked ? type : "");
    return confirm_owner(*existing, owner);
  }
  if (!settings.contains("size")) throw UsageError("a new volume needs a size, such as -o size=10GiB");
  check_fits(type, config::parse_size(settings.at("size")));
  Settings noted = owner;
  noted.insert({{notes::kOrigin, notes::kVolume}, {notes::kType, type}});
  disks_.create(name, settings, noted);
}

void Volumes::remove(const std::string& name) {
  const Disk found = disk(name);
  if (!mounts_.release(name)) throw Busy("it is in use; stop the containers that have it mounted");
  if (!is_ours(found)) {
    throw UsageError(
        fmt::format("it was not created as a volume, so its data is kept; to destroy that, run `fairdisk "
                    "disk remove {} --yes`",
                    name));
  }
  disks_.remove(name);
}

fs::path Volumes::mount(const std::string& name, const std::string& id, const Caller& caller) {
  return mounts_.hold(disk(name), id, caller);
}

void Volumes::unmount(const std::string& name, const std::string& id) { mounts_.let_go(disk(name).name, id); }

// Only a disk's name ever becomes part of a path. Docker and Podman look for these words.
Disk Volumes::disk(const std::string& name) const {
  std::optional<Disk> found = disks_.find(name);
  if (!found) throw NotFound("no such volume");
  return std::move(*found);
}

void Volumes::check_known(const Settings& options) const {
  std::vector<std::string> known = disks_.keys();
  known.emplace_back(kTypeOption);
  known.insert(known.end(), kOwnerOptions.begin(), kOwnerOptions.end());
  for (const auto& [key, value] : options) {
    if (std::ranges::find(known, key) != known.end()) continue;
    throw UsageError(
        fmt::format("unknown option {}; the options are {}", config::quote(key), fmt::join(known, ", ")));
  }
}

// A disk that was made some other way has no type until it is asked for one, or first mounted.
void Volumes::confirm(const Disk& disk, const Settings& settings, const std::string& type) {
  for (const auto& [key, value] : settings) {
    if (!disks_.has(disk.name, key, value)) refuse_conflict(key, value);
  }
  const std::string noted = disk.notes.contains(notes::kType) ? disk.notes.at(notes::kType) : disk.fs;
  if (type.empty() || type == noted) return;
  if (!noted.empty()) refuse_conflict(kTypeOption, type);
  check_fits(type, disk.size);
  disks_.note(disk.name, {{notes::kType, type}});
}

// Likewise, it has no owner until it is first formatted.
void Volumes::confirm_owner(const Disk& disk, const Settings& owner) {
  const bool open = !is_ours(disk) && !disk.notes.contains(notes::kFormatting);
  for (const auto& [key, value] : owner) {
    if (disk.notes.contains(key) ? disk.notes.at(key) != value : !open && value != "0")
      refuse_conflict(key, value);
  }
  if (open && !owner.empty()) disks_.note(disk.name, owner);
}

}  // namespace fairdisk::docker
