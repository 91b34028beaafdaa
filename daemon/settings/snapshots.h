// Snapshots as users name them, and as they are served. Nothing here does IO.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "core/store/change.h"
#include "daemon/settings/disk_observer.h"

namespace fairdisk::daemon {

struct SnapshotRequest {
  std::vector<std::string> names;      // each is DISK@SNAP
  std::optional<std::uint64_t> space;  // for each
  bool borrow = false;
  store::Attributes notes;
};

// These throw UsageError, or NotFound.
const store::SnapshotRecord& snapshot_named(const store::Label& label, const std::string& name);
void check_request(store::Label label, const SnapshotRequest& request);  // for all but space
std::vector<store::SnapshotSpec> specs_for(const store::Label& label, const SnapshotRequest& request,
                                           std::int64_t time);

// Those of the served disks. Whoever may open a disk's socket may read its snapshots, but none is on TCP.
std::map<std::string, ServedDisk> served_snapshots(const std::map<std::string, ServedDisk>& disks,
                                                   const store::Label& label);

}  // namespace fairdisk::daemon
