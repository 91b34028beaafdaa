#include "volume/mounter.h"

#include <fmt/core.h>

#include "core/base/error.h"
#include "core/base/log.h"
#include "core/config/keys.h"
#include "volume/formats.h"
#include "volume/notes.h"

namespace fairdisk::volume {
namespace {

[[noreturn]] void refuse_to_format(const Volume& volume, std::string_view reason) {
  throw Error(fmt::format(
      "{}, so it is not formatted; `fairdisk attach {}` gives a device on which to run fsck or mkfs", reason,
      volume.name()));
}

std::string owner_of(const Volume& volume) {
  const auto id = [&volume](const char* key) {
    return volume.notes.contains(key) ? volume.notes.at(key) : "0";
  };
  return id(notes::kUid) + ':' + id(notes::kGid);
}

}  // namespace

void Mounter::mount(const Volume& volume, const Path& target, const std::string& flags) {
  const Backend::Device device = backend_.attach(volume.name());
  const auto unlimited = backend_.lift_limits(volume.name());  // this work is ours, and not the tenant's
  const MountOptions options{provide_file_system(volume, *device), volume.settings.access.read_only,
                             owner_of(volume), flags};
  if (!volume.settings.access.read_only) check(volume.name(), *device, target, options);
  file_systems_.mount(*device, target, options);
  if (!volume.settings.access.read_only) fill(volume.name(), *device);
}

void Mounter::finish(const Volume& volume, const Path& target) {
  const Backend::Device device = backend_.attach(volume.name());
  file_systems_.provide_data_directory(target, owner_of(volume));
  if (!volume.settings.access.read_only) fill(volume.name(), *device);
}

void Mounter::check(const std::string& name, const Path& device, const Path& target,
                    const MountOptions& options) {
  if (backend_.find(name).value().note(notes::kCheck) != notes::kDue) return;
  try {
    if (options.type == "xfs") {  // only the kernel replays its log
      file_systems_.mount(device, target, options);
      file_systems_.unmount(target);
    }
    file_systems_.check(device, options.type);
  } catch (const Error& error) {
    throw Error(fmt::format(
        "it may have lost writes, and has not passed its check; `fairdisk attach {}` gives a device on which "
        "to run fsck: {}",
        name, error.what()));
  }
  backend_.note(name, {{notes::kCheck, notes::kDone}});
  log::info("volume {} may have lost writes, and has passed its check", name);
}

// The disk may have grown, or have been given a smaller image. A volume that cannot follow is still of use.
void Mounter::fill(const std::string& name, const Path& device) try {
  file_systems_.grow(device);
} catch (const Error& error) {
  log::warn("volume {} may be smaller than its disk: {}", name, error.what());
}

// Returns the type.
std::string Mounter::provide_file_system(const Volume& volume, const Path& device) {
  using enum Contents::Kind;
  const auto [kind, detail] = file_systems_.probe(device);
  const std::string formatting = volume.note(notes::kFormatting);

  if (kind == file_system) {
    if (!is_format(detail)) refuse_to_format(volume, "it holds a signature of " + detail);
    if (volume.note(notes::kType) != detail || formatting != notes::kDone) {
      backend_.note(volume.name(), {{notes::kType, detail}, {notes::kFormatting, notes::kDone}});
    }
    return detail;
  }
  if (formatting == notes::kDone) refuse_to_format(volume, "it had a file system, which may be damaged");
  const bool our_remains = kind == unfinished && formatting == notes::kBegun;
  if (kind != blank && !our_remains) refuse_to_format(volume, "it holds " + detail);
  const config::Access& access = volume.settings.access;
  if ((access.owner || access.group || access.tcp) && volume.note(notes::kOrigin) != notes::kVolume) {
    refuse_to_format(volume, "it has an owner, an access_group or a TCP port, and may be meant for them");
  }
  if (volume.settings.access.read_only) {
    throw Error(
        fmt::format("it is read_only, and has no file system; to have one made, run "
                    "`fairdisk set {} read_only=false` and mount it again",
                    volume.name()));
  }
  return format(volume, device);
}

std::string Mounter::format(const Volume& volume, const Path& device) {
  std::string type =
      volume.settings.fs ? std::string(config::name_of(*volume.settings.fs)) : volume.note(notes::kType);
  if (type.empty()) type = kDefaultFormat;
  backend_.note(volume.name(), {{notes::kType, type}, {notes::kFormatting, notes::kBegun}});
  file_systems_.format(device, type);
  backend_.note(volume.name(), {{notes::kFormatting, notes::kDone}});
  log::info("formatted volume {} with {}", volume.name(), type);
  return type;
}

}  // namespace fairdisk::volume
