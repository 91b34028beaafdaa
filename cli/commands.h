// The commands. Results go to stdout and failures are thrown: main() turns a UsageError
// into exit status 2, and anything else into 1.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "backup/export.h"
#include "core/config/run_dir.h"

namespace fairdisk::cli {

enum class ProfileFormat : std::uint8_t { toml, kernel, hwdb };

struct ProfileOptions {
  bool thorough = false;
  bool stored = false;  // print what the pool holds, and measure nothing
  ProfileFormat format = ProfileFormat::toml;
  bool all_keys = false;
};

struct TuneOptions {
  std::string plot = "fairdisk-tune.svg";
  std::string step;  // a duration; if empty, one that suits the device
};

struct SimulateOptions {
  std::optional<std::string> policy;  // these two stand in for the scenario's
  std::optional<std::uint32_t> seed;
  std::optional<std::string> plot;
  bool json = false;
};

struct StopOptions {
  std::chrono::nanoseconds wait{};
  bool force = false;
  std::optional<std::chrono::nanoseconds> force_after;  // but not for a mount
};

struct ImportOptions {
  std::string source;
  bool raw = false;
};

struct TopOptions {
  std::string interval = "1s";
  std::optional<std::uint32_t> count;  // of plain frames
};

void check(const std::filesystem::path& config_file, bool takeover);
void init(const std::filesystem::path& config_file, bool force);
void inspect(const std::filesystem::path& device_or_config, bool as_json);
void verify(const std::filesystem::path& device_or_config);
void profile_device(const std::filesystem::path& config_file, const ProfileOptions& options);
void tune_device(const std::filesystem::path& config_file, const TuneOptions& options);
void simulate(const std::filesystem::path& scenario_file, const SimulateOptions& options);
void create_disk(const config::RunDir& run_dir, const std::string& name,
                 const std::map<std::string, std::string>& keys, const std::vector<std::string>& assignments);
void resize_disk(const config::RunDir& run_dir, const std::string& name, const std::string& size);
void rename_disk(const config::RunDir& run_dir, const std::string& name, const std::string& new_name);
void remove_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed);
void list_disks(const config::RunDir& run_dir, bool as_json);

void create_group(const config::RunDir& run_dir, const std::string& name,
                  const std::vector<std::string>& assignments);
void remove_group(const config::RunDir& run_dir, const std::string& name);

void create_snapshots(const config::RunDir& run_dir, const std::vector<std::string>& names,
                      const std::optional<std::string>& space, bool borrow);
void list_snapshots(const config::RunDir& run_dir, const std::string& disk, bool as_json);  // empty for all
void remove_snapshot(const config::RunDir& run_dir, const std::string& name, bool confirmed);
void revert_to_snapshot(const config::RunDir& run_dir, const std::string& name, bool confirmed);

void export_disk(const config::RunDir& run_dir, const backup::ExportRequest& request);
void import_disk(const config::RunDir& run_dir, const std::string& name, const ImportOptions& options,
                 const std::map<std::string, std::string>& keys, const std::vector<std::string>& assignments);

// Of a disk, a group or a claim. Each assignment is KEY=VALUE. Prints what now holds.
void set_keys(const config::RunDir& run_dir, const std::string& name,
              const std::vector<std::string>& assignments, const std::vector<std::string>& reset);

void reload(const config::RunDir& run_dir, bool force);

void attach_disk(const config::RunDir& run_dir, const std::string& name);
void detach_disk(const config::RunDir& run_dir, const std::string& name, std::chrono::nanoseconds wait);
void release_disk(const config::RunDir& run_dir, const std::string& name, bool confirmed);
void stop(const config::RunDir& run_dir, const StopOptions& options);
void status(const config::RunDir& run_dir, bool as_json);
void show_top(const config::RunDir& run_dir, const TopOptions& options);

}  // namespace fairdisk::cli
