#include "core/config/keys.h"

#include <fmt/core.h>

#include <chrono>
#include <utility>

#include "core/base/sizes.h"
#include "core/config/kinds.h"
#include "core/config/limits.h"

namespace fairdisk::config {
namespace {

using namespace kinds;
using namespace std::chrono_literals;

constexpr const char* kCgroupRoot = "/sys/fs/cgroup";

constexpr Whole kWeight{control::kMinWeight, control::kMaxWeight, "200"};

std::uint64_t pool_size(std::uint64_t bytes) {
  if (bytes >= kMiB) return bytes;
  throw UsageError(fmt::format("{} bytes is too small for a pool; give a unit, as in \"20GiB\"", bytes));
}

Choice<ModelKind> model_kinds() {
  return {{{"linear", ModelKind::linear}, {"caps", ModelKind::caps}, {"plugin", ModelKind::plugin}}};
}

Choice<FileSystem> file_systems() { return {{{"ext4", FileSystem::ext4}, {"xfs", FileSystem::xfs}}}; }

Choice<Transport> transports() {
  return {{{"ublk", Transport::ublk},
           {"nbd", Transport::nbd},
           {"loop", Transport::loop},
           {"loop-file", Transport::loop_file}}};
}

Choice<control::PolicyKind> policies() {
  using enum control::PolicyKind;
  return {{{"iocost", iocost}, {"fairio", fairio}, {"wdt", wdt}, {"none", none}}};
}

template <typename Field, typename Kind>
Key key(std::string_view name, Field& field, const Kind& kind, const Field& usual = {}) {
  return {name, [&field, kind](const Node& node) { field = kind.read(node); },
          [&field, kind] { return kind.show(field); }, [&field, usual] { field = usual; }};
}

template <typename Field, typename Kind>
Key key(std::string_view name, std::optional<Field>& field, const Kind& kind,
        std::string_view if_unset = {}) {
  return {name, [&field, kind](const Node& node) { field = kind.read(node); },
          [&field, kind] { return field ? std::optional(kind.show(*field)) : std::nullopt; },
          [&field] { field.reset(); }, if_unset};
}

// Another place for a key that is printed elsewhere.
Key unprinted(Key other) {
  other.show = [] { return std::nullopt; };
  return other;
}

// Not for keys that say who else may reach a disk, or whom it may freeze.
Key volume_option(Key key) {
  key.volume_option = true;
  return key;
}

// The keys that disks and groups have alike.
Section with_sla(Section section, control::Sla& sla) {
  constexpr double kLowestLimit = 0.1;  // a limit of nothing would hang its tenant
  // clang-format off
  section.keys.insert(section.keys.end(), {
      volume_option(key("reserve", sla.reserve, Part{0})),
      volume_option(key("limit", sla.limit, Part{kLowestLimit})),
      volume_option(key("limit_iops", sla.iops.total, CapOn<Iops>{})),
      volume_option(key("limit_read_iops", sla.iops.read, CapOn<Iops>{})),
      volume_option(key("limit_write_iops", sla.iops.write, CapOn<Iops>{})),
      volume_option(key("limit_bps", sla.bps.total, CapOn<BytesPerSecond>{})),
      volume_option(key("limit_read_bps", sla.bps.read, CapOn<BytesPerSecond>{})),
      volume_option(key("limit_write_bps", sla.bps.write, CapOn<BytesPerSecond>{})),
      volume_option(key("limit_burst", sla.burst, Burst{}))});
  // clang-format on
  return section;
}

}  // namespace

std::string_view name_of(FileSystem type) { return file_systems().word(type); }
std::string_view name_of(Transport transport) { return transports().word(transport); }
std::string_view name_of(ModelKind kind) { return model_kinds().word(kind); }
std::string_view name_of(control::PolicyKind policy) { return policies().word(policy); }

std::vector<Section> sections_of(Config& config) {
  const Path path{config.source.directory()};
  const Span wait{0s, kLongestWait};
  const Span latency{1us, kLongestLatency};
  const Percent percentile{100};
  const Percent vrate{kHighestVratePercent, 100};
  Model& model = config.model;
  control::Qos& qos = config.qos;
  Hwdb& hwdb = config.imports.hwdb;
  // clang-format off
  return {
    {"", {
      key("run_dir", config.run_dir, RunDirPath{path}, RunDir::standard()),
      key("reconnect", config.reconnect, wait, "2min for clients, and no limit for attached devices")}},
    {"device", {
      key("path", config.device.path, path),
      key("size", config.device.size, Size{pool_size}),
      key("uuid", config.device.uuid, PoolUuid{}),
      key("ephemeral", config.device.ephemeral, Flag{})}},
    {"model", {
      key("kind", model.kind, model_kinds(), "as measured, or else linear"),
      key("rbps", model.rbps, BytesPerSecond{}, "measured"),
      key("rseqiops", model.rseqiops, Iops{}, "measured"),
      key("rrandiops", model.rrandiops, Iops{}, "measured"),
      key("wbps", model.wbps, BytesPerSecond{}, "measured"),
      key("wseqiops", model.wseqiops, Iops{}, "measured"),
      key("wrandiops", model.wrandiops, Iops{}, "measured"),
      key("flushiops", model.flushiops, Iops{}, "measured, or else estimated from the other rates"),
      key("trimiops", model.trimiops, Iops{}, "measured, or else estimated from the other rates"),
      key("zerobps", model.zerobps, BytesPerSecond{}, "measured, if the size of a trim matters"),
      key("plugin", model.plugin, path),
      key("argument", model.argument, Text{}),
      key("linux", config.imports.model, Text{})}},
    {"qos", {
      key("rpct", qos.read.percentile, percentile),
      key("rlat", qos.read.latency, latency, "measured, or else derived from the model"),
      key("wpct", qos.write.percentile, percentile),
      key("wlat", qos.write.latency, latency, "measured, or else derived from the model"),
      key("min", qos.min_vrate, vrate, "no bound"),
      key("max", qos.max_vrate, vrate, "no bound"),
      key("linux", config.imports.qos, Text{})}},
    {"hwdb", {
      key("file", hwdb.file, path),
      key("text", hwdb.text, Text{}),
      key("name", hwdb.name, Text{}),
      key("firmware", hwdb.firmware, Text{}),
      key("solution", hwdb.solution, Text{})}},
    {"control", {
      key("policy", config.policy, policies())}},
    {"engine", {
      key("threads", config.engine.threads, Whole{1, kMostThreads, "2"}, 1U)}},
    {"snapshots", {
      key("weight", config.snapshots.weight, kWeight, control::kDefaultSnapshotWeight)}},
    {"nbd", {
      key("server", config.nbd.server,
          Choice<NbdServer>{{{"nbdkit", NbdServer::nbdkit}, {"direct", NbdServer::direct}}}),
      unprinted(key("reconnect", config.reconnect, wait))}},
    {"fuse", {
      key("mount", config.fuse.mount, path)}},
    {"attach", {
      key("transport", config.attach.transport, transports())}},
    {"docker", {
      key("enable", config.docker.enable, Flag{}),
      key("socket", config.docker.socket, path)}},
    {"metrics", {
      key("tcp", config.metrics.tcp, Address{})}},
  };
  // clang-format on
}

Section section_of(GroupSettings& group) {
  return with_sla({kGroups,
                   {key("parent", group.parent, GroupName{}),
                    key("weight", group.weight, kWeight, control::kDefaultWeight)}},
                  group.sla);
}

Section section_of(DiskSettings& disk, const std::filesystem::path& base) {
  Access& access = disk.access;
  // clang-format off
  return with_sla({kDisks, {
      volume_option(key("group", disk.group, GroupName{})),
      volume_option(key("size", disk.size, Size{disk_size})),
      volume_option(key("thin", disk.thin, Flag{})),
      volume_option(key("weight", disk.weight, kWeight, control::kDefaultWeight)),
      key("owner", access.owner, AccountName{find_user, "user"}),
      key("access_group", access.group, AccountName{find_group, "group"}),
      key("mode", access.mode, Mode{}),
      key("read_only", access.read_only, Flag{}),
      key("shared", access.shared, Shared{}),
      key("tcp", access.tcp, Address{}),
      key("tls_psk", access.tls_psk, Path{base}),
      key("tls_certificates", access.tls_certificates, Path{base}),
      key("insecure_tcp", access.insecure_tcp, Flag{}),
      volume_option(key("fs", disk.fs, file_systems())),
      volume_option(key("urgent", disk.sla.urgent, Flag{})),
      key("cgroup", disk.cgroup, Path{kCgroupRoot})}}, disk.sla);
  // clang-format on
}

}  // namespace fairdisk::config
