// Live changes, as a pool's label keeps them. Nothing here does IO.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "core/config/config.h"
#include "core/store/label.h"

namespace fairdisk::daemon {

// Keys of a disk or group, with their values as a user types them.
using Keys = std::map<std::string, std::string>;

struct Edit {
  Keys keys;
  std::vector<std::string> reset;  // keys whose live changes are dropped
};

// These are part of the pool format. A setting whose key has no dot is a live change of that config key.
inline constexpr const char* kCreatedLive = "live.created";
inline constexpr const char* kOnDemand = "live.on_demand";  // such a group goes with its last member
inline constexpr const char* kRemoved =
    ".removed";  // in place of a group: removed disks, each with its table
inline constexpr const char* kUnlisted =
    "unlisted.accepted";                            // the disk has left the file, and was not renamed
inline constexpr std::string_view kKept = "kept.";  // before each key of a group, in case it leaves the file
inline std::string inherited(const std::string& key) {
  return "renamed." + key;
}  // it came from the old name's table
inline std::string file_said(const std::string& key) {
  return "file." + key;
}  // what it had then, if anything

NotFound no_such_disk(const std::string& name);
NotFound no_such_group(const std::string& name);

// Whether the file lists it, or it was created live.
bool is_group(const store::Label& label, const config::Config& file, const std::string& name);

// The keys that the file spells out for one of its disks or groups, however it spells their values.
Keys written(const config::Config& file, const config::DiskSettings* listed);
Keys written(const config::Config& file, const config::GroupSettings* listed);
std::string table_text(const config::Config& file, const config::DiskSettings& disk);

// A new disk may also have the key `from`, and is then a clone of that snapshot.
//
// These edit a copy of the label, for merge() to make a change of. They throw UsageError for a bad name,
// key or value. The disk or group must be one that is in force, except where it is created or removed.
void record_creation(store::Label& label, const config::Config& file, const std::string& disk,
                     const Keys& keys);
void record_disk_edit(store::Label& label, const config::Config& file, const std::string& disk,
                      const Edit& edit);
void record_group_edit(store::Label& label, const config::Config& file, const std::string& group,
                       const Edit& edit);
void record_group_creation(store::Label& label, const config::Config& file, const std::string& group,
                           const Keys& keys);
void provide_group_on_demand(store::Label& label, const config::Config& file, const std::string& group);
void record_group_removal(store::Label& label, const config::Config& file, const std::string& group);
void record_renaming(store::Label& label, const config::Config& file, const std::string& disk,
                     const std::string& name);
void record_removal(store::Label& label, const config::Config& file, const std::string& disk);

std::optional<Uuid> source_of_clone(const store::Attributes& settings);  // a snapshot, which may be gone

// The live changes among the settings of a disk or group.
Keys live_keys(const store::Attributes& settings);

// Notes are what other parts of the daemon keep among a disk's settings.
store::Attributes notes_in(const store::Attributes& settings);
void put_notes(store::Attributes& settings, const store::Attributes& notes);

inline constexpr const char* kOwnerNote = "owner";  // of a temporary disk or snapshot: see Temporaries
std::optional<std::string> owner_in(const store::Attributes& settings);
void forget_owner(store::Attributes& settings);

void copy_notes_of_contents(const store::Attributes& from, store::Attributes& to);  // or their absence

}  // namespace fairdisk::daemon
