// Live changes, as a pool's label keeps them, and their merge with the config file. Nothing here does IO.
//
// Whichever was changed last wins. No clock is needed for that: a live change remembers what the file
// said of its key at the time, and lapses once the file says something else.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/store/label.h"
#include "core/store/pool.h"

namespace fairdisk::cli {

// Keys of a disk or group, with their values as a user types them.
using Keys = std::map<std::string, std::string>;

struct Merged {
  config::Config config;  // what is to be in force
  store::Change change;   // gives the pool those disks, and forgets what has lapsed
  std::vector<std::string>
      remarks;  // on live changes that have lapsed, or cannot be applied, and on low caps
  std::vector<std::string> differences;  // between `config` and the file
};

// Throws UsageError if the two cannot stand together, or if the disks or the reserves do not fit. `changed`
// is the disk or group whose live change is being tried, if any.
Merged merge(const config::Config& file, const store::Label& label, const std::string& changed = {});

// These edit a copy of the label, for merge() to make a change of. They throw UsageError for a bad name,
// key or value. The disk or group must be one that is in force, except where it is created or removed.
void record_creation(store::Label& label, const config::Config& file, const std::string& disk,
                     const Keys& keys);
void record_disk_keys(store::Label& label, const config::Config& file, const std::string& disk,
                      const Keys& keys);
void record_group_keys(store::Label& label, const config::Config& file, const std::string& group,
                       const Keys& keys);
void record_removal(store::Label& label, const config::Config& file, const std::string& disk);

// The live changes among the settings of a disk or group.
Keys live_keys(const store::Settings& settings);

// Notes are what other parts of the daemon keep among a disk's settings.
store::Settings notes_in(const store::Settings& settings);
void replace_notes(store::Settings& settings, const store::Settings& notes);

}  // namespace fairdisk::cli
