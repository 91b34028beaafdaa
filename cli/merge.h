// Merges the config file with the live changes. Nothing here does IO.
//
// Whichever was changed last wins. No clock is needed for that: a live change remembers what the file
// said of its key at the time, and lapses once the file says something else.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/config/config.h"
#include "core/store/label.h"
#include "core/store/pool.h"

namespace fairdisk::cli {

struct Merged {
  config::Config config;                 // what is to be in force
  store::Change change;                  // gives the pool those disks, and forgets what has lapsed
  std::vector<std::string> remarks;      // on live changes that are not in force, and on low caps
  std::vector<std::string> differences;  // between `config` and the file

  // Set if the file has gained disks and lost others, as if it had renamed them. The new ones are then left
  // out.
  std::optional<std::string> withholding;
};

// Throws UsageError if the two cannot stand together, or if the disks or the reserves do not fit. `changed`
// is the disk or group whose live change is being tried, if any.
Merged merge(const config::Config& file, const store::Label& label, const std::string& changed = {});

// The same, and nothing is withheld.
Merged merge_by_force(const config::Config& file, const store::Label& label);

// The groups that are inside themselves.
std::set<const config::GroupSettings*> on_circles(const std::vector<config::GroupSettings>& groups);

}  // namespace fairdisk::cli
