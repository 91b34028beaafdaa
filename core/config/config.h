// The settings of a config file: typed, checked, and with defaults filled in. See docs/config.md.
#pragma once

#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/error.h"
#include "core/base/uuid.h"
#include "core/config/access.h"
#include "core/config/admission.h"
#include "core/config/run_dir.h"
#include "core/control/sla.h"
#include "core/control/tuning.h"

namespace fairdisk::config {

// Longer than this is a slip, such as a wrong unit.
inline constexpr std::chrono::hours kLongestWait{365 * 24};

struct Device {
  std::filesystem::path path;         // absolute
  std::optional<std::uint64_t> size;  // to which a file is made, or grown
  std::optional<Uuid> uuid;           // open this pool only, and never create one
  bool ephemeral = false;             // the pool may be lost at a reboot, and is then made anew
};

enum class ModelKind : std::uint8_t { linear, caps, plugin };

// Only what the user wrote, in any format. The rest is to be measured.
struct Model {
  std::optional<ModelKind> kind;  // if not set, whichever was measured, or else linear
  std::optional<double> rbps, rseqiops, rrandiops, wbps, wseqiops, wrandiops, flushiops, trimiops, zerobps;
  std::optional<std::filesystem::path> plugin;  // absolute; set if and only if `kind` is plugin
  std::optional<std::string> argument;          // for the plugin

  // Whether the six rates that the linear model needs are all there.
  bool complete() const;

  // `base`, with each rate that the user wrote in place of its own.
  control::DeviceRates rates(control::DeviceRates base = {}) const;
};

struct Hwdb {
  std::optional<std::filesystem::path> file;
  std::optional<std::string> text, name, firmware, solution;
};

// Settings in Linux's formats. parse() moves them into the model and the QoS, and leaves this empty.
struct Imports {
  std::optional<std::string> model, qos;
  Hwdb hwdb;
};

enum class NbdServer : std::uint8_t { nbdkit, direct };

struct Engine {
  std::uint32_t threads = 1;  // issue threads
};

struct Snapshots {
  std::uint32_t weight = control::kDefaultSnapshotWeight;
};

struct Nbd {
  NbdServer server = NbdServer::nbdkit;
};

struct Fuse {
  std::optional<std::filesystem::path> mount;  // absolute
};

enum class Transport : std::uint8_t { ublk, nbd, loop, loop_file };

struct Attach {
  std::optional<Transport> transport;  // if not set, the best that the host has
};

struct Docker {
  bool enable = false;
  std::filesystem::path socket = "/run/docker/plugins/fairdisk.sock";  // where Docker looks for the driver
};

struct Metrics {
  std::optional<TcpAddress> tcp;  // where /metrics is served too
};

struct GroupSettings {
  std::string name;
  std::string parent;  // empty at the top of the tree
  std::uint32_t weight = control::kDefaultWeight;
  control::Sla sla;
};

enum class FileSystem : std::uint8_t { ext4, xfs };

struct DiskSettings {
  std::string name;
  std::string group;       // empty at the top of the tree
  std::uint64_t size = 0;  // a positive multiple of 512
  std::uint32_t weight = control::kDefaultWeight;
  Access access;
  control::Sla sla;
  std::optional<std::filesystem::path> cgroup;  // absolute; its tenant's
  std::optional<FileSystem> fs;                 // what it gets as a volume
  std::optional<bool> thin;  // if not set, a new disk is reserved, and an old one stays as it is

  bool operator==(const DiskSettings&) const = default;
};

// Where each setting was written, for mistakes that show only later, such as a disk that does not fit.
struct Source {
  std::string file;                                         // as the user named it
  std::map<std::string, std::uint32_t, std::less<>> lines;  // by dotted key, tables too

  std::filesystem::path directory() const { return std::filesystem::absolute(file).parent_path(); }

  // mistake("disks.db.size", "too big") reads `tenants.toml:14: disks.db.size: too big`. A key that
  // was not written gets the line of its table.
  UsageError mistake(std::string_view key, std::string_view problem) const;
};

struct Config {
  // A client's front end waits long enough for an upgrade. A device's file system could not survive giving
  // up.
  std::chrono::milliseconds client_timeout() const { return timeout(std::chrono::minutes(2)); }
  std::chrono::milliseconds device_timeout() const { return timeout(kLongestWait); }
  std::chrono::milliseconds timeout(control::Duration usual) const {
    return std::chrono::ceil<std::chrono::milliseconds>(reconnect.value_or(usual));
  }

  RunDir run_dir = RunDir::standard();         // absolute
  std::optional<control::Duration> reconnect;  // how long to wait for a new engine
  Device device;
  Model model;
  control::Qos qos;
  Imports imports;
  control::PolicyKind policy = control::PolicyKind::iocost;
  Engine engine;
  Snapshots snapshots;
  Nbd nbd;
  Fuse fuse;
  Attach attach;
  Docker docker;
  Metrics metrics;
  std::vector<GroupSettings> groups;  // each after its parent
  std::vector<DiskSettings> disks;    // in the file's order
  Source source;
};

// Reads and checks a config. Only a [hwdb] table makes it read other files. Every failure is a UsageError.
Config load(const std::filesystem::path& file);

// The same for the bytes of a file. `file` names it in messages and anchors its relative paths.
Config parse(std::string_view bytes, const std::filesystem::path& file);

// Judges the keys of [qos] together, as parse() does. Throws UsageError.
void check_control(const Config& config);

// Judges the groups and disks together, as parse() does, and puts each group after its parent. For a
// config that has been changed since. Throws UsageError. Reserves are left to admit().
void check_tree(Config& config);

std::vector<SlaNode> sla_nodes_of(const Config& config);  // the groups, and then the disks

// The settings with their defaults filled in, as TOML that parses back to the same.
std::string to_toml(const Config& config);

}  // namespace fairdisk::config
