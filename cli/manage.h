// The commands that change a running daemon. They throw as those of commands.h do.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "core/config/run_dir.h"

namespace fairdisk::cli {

void create_disk(const config::RunDir& run_dir, const std::string& name,
                 const std::map<std::string, std::string>& keys, const std::vector<std::string>& assignments);
void resize_disk(const config::RunDir& run_dir, const std::string& name, const std::string& size);
void rename_disk(const config::RunDir& run_dir, const std::string& name, const std::string& new_name);
void remove_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed);
void list_disks(const config::RunDir& run_dir, bool as_json);

// Of a disk or a group. Each assignment is KEY=VALUE. Prints what now holds.
void set_keys(const config::RunDir& run_dir, const std::string& name,
              const std::vector<std::string>& assignments, const std::vector<std::string>& reset);

void reload(const config::RunDir& run_dir, bool force);

}  // namespace fairdisk::cli
