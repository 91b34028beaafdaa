#include "volume/publisher.h"

#include <fmt/core.h>

#include <algorithm>

#include "attach/users.h"
#include "core/base/error.h"
#include "core/base/log.h"
#include "core/base/tool.h"
#include "core/config/wording.h"
#include "volume/helper.h"
#include "volume/notes.h"
#include "volume/provision.h"

namespace fairdisk::volume {
namespace {

namespace fs = std::filesystem;
using Mounts = std::vector<attach::Mount>;

// The mount that a path leads to, if it is a mount point.
std::optional<attach::Mount> mount_at(const fs::path& path) {
  const Mounts all = attach::own_mounts();
  const auto top =
      std::ranges::find(all.rbegin(), all.rend(), fs::weakly_canonical(path), &attach::Mount::target);
  return top == all.rend() ? std::nullopt : std::optional(*top);
}

bool is_among(const std::optional<attach::Mount>& mount, const Mounts& mounts) {
  return mount && std::ranges::any_of(mounts, [&](const attach::Mount& each) {
           return each.target == mount->target && each.device == mount->device && each.root == mount->root;
         });
}

void check_none(const std::string& name, const Mounts& mounts) {
  if (!mounts.empty())
    throw Busy(fmt::format("volume {} is in use at {}", name, mounts.front().target.native()));
}

void check_vacant(const std::optional<attach::Mount>& mount) {
  if (mount)
    throw UsageError(fmt::format("something else is mounted at {}; unmount that", mount->target.native()));
}

}  // namespace

Publisher::Places Publisher::places_of(const std::string& name) const {
  std::optional<Volume> volume = backend_.find(name);
  if (!volume)
    throw NotFound(fmt::format("there is no volume {}; see `fairdisk disk list`", config::quote(name)));
  Places found{std::move(*volume), backend_.attached(name)};
  if (!found.device) return found;
  found.published = attach::binds_of(*found.device);
  for (const attach::Mount& mount : attach::mounts_of(*found.device)) {
    (mount.root == "/" ? found.staged : found.published).push_back(mount);
  }
  return found;
}

// Nothing tells whether a block device's user has written to it, so it is never formatted afterwards.
void Publisher::stage(const std::string& name, const Path& staging, const Access& access) {
  const Places found = places_of(name);
  const std::optional<attach::Mount> present = mount_at(staging);
  if (is_among(present, found.staged)) {
    if (access.block || (!access.type.empty() && access.type != present->type)) {
      throw UsageError(fmt::format("volume {} is staged there as {}", name, present->type),
                       UsageError::Reason::exists);
    }
    return mounter_.finish(found.volume, staging);
  }
  check_none(name, found.staged);
  if (access.block) {
    if (found.volume.note(notes::kFormatting) != notes::kDone)
      backend_.note(name, {{notes::kFormatting, notes::kDone}});
    backend_.attach(name);
  } else {
    check_none(name, found.published);
    check_vacant(present);
    mount(found, staging, access);
  }
}

// After an error, no unstaging follows. A device that was there may be somebody's, who is mending the volume.
void Publisher::mount(const Places& found, const Path& staging, const Access& access) {
  const std::string& name = found.volume.name();
  try {
    if (!access.type.empty()) provision(backend_, name, {{notes::kType, access.type}});
    mounter_.mount(backend_.find(name).value(), staging, access.flags);
  } catch (const std::exception&) {
    try {
      if (!found.device) backend_.detach(name);
    } catch (const Error& error) {
      log::warn("volume {}: {}", name, error.what());
    }
    throw;
  }
}

void Publisher::unmount(const std::string& name, const Path& target) {
  const auto thawed = backend_.keep_thawed(name);
  file_systems_.unmount(target);
}

void Publisher::unstage(const std::string& name, const Path& staging) {
  const Places found = places_of(name);
  const bool is_here = is_among(mount_at(staging), found.staged);
  if (!is_here && !found.staged.empty()) return;
  check_none(name, found.published);
  if (is_here) {
    unmount(name, staging);
    fs::create_directory(staging);  // it is the caller's to remove
  }
  backend_.detach(name);
}

// After a reboot the staging path is there, and is a directory of the host.
void Publisher::publish(const std::string& name, const Path& staging, const Path& target,
                        const Access& access) {
  const Places found = places_of(name);
  if (access.block ? !found.device || !found.staged.empty() : !is_among(mount_at(staging), found.staged)) {
    throw UsageError(fmt::format("volume {} is not staged at {} in that mode", name, staging.native()));
  }
  const Backend::Device device = backend_.attach(name);
  const bool read_only = access.read_only || found.volume.settings.access.read_only;
  const auto differs = [read_only](const attach::Mount& mount) { return mount.writable == read_only; };
  const std::optional<attach::Mount> present = mount_at(target);
  if (is_among(present, found.published)) {
    if (!differs(*present)) return;
    throw UsageError(
        fmt::format("volume {} is published there {}", name, read_only ? "writable" : "read-only"),
        UsageError::Reason::exists);
  }
  check_vacant(present);
  if (access.exclusive || (access.block && std::ranges::any_of(found.published, differs)))
    check_none(name, found.published);
  run_own_command({kHelperCommand, "bind", access.block ? *device : staging / kDataDirectory, target,
                   read_only ? "ro" : "rw"},
                  stop_);
}

// What is left at the target is removed only if it is empty.
void Publisher::unpublish(const std::string& name, const Path& target) {
  const Places found = places_of(name);
  if (is_among(mount_at(target), found.published)) unmount(name, target);
  check_vacant(mount_at(target));
  const fs::file_status left = fs::symlink_status(target);
  if ((fs::is_directory(left) || fs::is_regular_file(left)) && fs::is_empty(target)) fs::remove(target);
}

std::optional<struct statvfs> Publisher::statistics(const std::string& name, const Path& path) const {
  const Places found = places_of(name);
  const std::optional<attach::Mount> present = mount_at(path);
  if (!is_among(present, found.staged) && !is_among(present, found.published)) {
    throw NotFound(fmt::format("volume {} is not at {}", name, path.native()));
  }
  if (fs::is_block_file(path)) return std::nullopt;
  struct statvfs space{};
  if (::statvfs(path.c_str(), &space) != 0) throw SystemError("cannot look at " + path.native());
  return space;
}

}  // namespace fairdisk::volume
