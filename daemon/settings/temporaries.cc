#include "daemon/settings/temporaries.h"

#include <charconv>

#include "core/base/owner_lock.h"

namespace fairdisk::daemon {
namespace {

constexpr std::chrono::milliseconds kLookForOwners{100};

bool is_held(const std::filesystem::path& owners, std::string_view text) {
  std::int64_t token = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), token);
  return error == std::errc() && end == text.end() && token > 0 && OwnerLock::is_held(owners, token);
}

}  // namespace

Temporaries::Temporaries(Manager& manager)
    : manager_(manager), owners_(config::RunDir(manager.state()->config.run_dir).owners()) {
  OwnerLock::create_file(owners_);
  watch();
}

store::Attributes Temporaries::notes_for(const std::string& token) const {
  if (!is_held(owners_, token))
    throw UsageError("\"owner_lock\" must be the offset of a locked byte of " + owners_.native());
  return {{kOwnerNote, token}};
}

void Temporaries::watch() {
  if (watching_.exchange(true)) return;
  manager_.post_after(kLookForOwners, [this] {
    watching_ = false;
    sweep();
  });
}

void Temporaries::sweep() {
  const auto state = manager_.state();
  for (const store::SnapshotRecord& snapshot : state->label.snapshots) {
    if (owner_in(snapshot.settings))
      remove_if_orphaned(snapshot.settings, state->label.name_of(snapshot), &Manager::remove_snapshot);
  }
  for (const store::DiskRecord& disk : state->label.disks) {
    if (owner_in(disk.settings)) remove_if_orphaned(disk.settings, disk.name, &Manager::remove_disk);
  }
}

void Temporaries::remove_if_orphaned(const store::Attributes& settings, const std::string& name,
                                     void (Manager::*remove)(const std::string&)) try {
  watch();
  if (!is_held(owners_, *owner_in(settings))) (manager_.*remove)(name);
} catch (const Busy&) {
  return;  // the end of its owner's connection has yet to be noticed
} catch (const Error& error) {
  faults_.report("cannot remove {}, whose owner has gone: {}", name, error.what());
}

}  // namespace fairdisk::daemon
