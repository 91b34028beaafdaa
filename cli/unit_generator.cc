#include "cli/unit_generator.h"

#include <fmt/core.h>

#include <cctype>
#include <fstream>
#include <optional>
#include <set>
#include <string>
#include <system_error>
#include <vector>

#include "attach/mount_table.h"
#include "core/base/error.h"
#include "core/config/paths_only.h"

namespace fairdisk::cli {
namespace {

namespace fs = std::filesystem;

bool is_plain(char letter) {
  return std::isalnum(static_cast<unsigned char>(letter)) != 0 || letter == '_' || letter == '.' ||
         letter == ':';
}

std::string in_hex(char letter) { return fmt::format("\\x{:02x}", static_cast<unsigned char>(letter)); }

// See systemd.unit(5), "String escaping".
std::string device_unit(const fs::path& device) {
  std::string name;
  const fs::path below_root = device.lexically_normal().relative_path();
  for (const char letter : below_root.native()) {
    name += letter == '/' ? "-" : is_plain(letter) ? std::string(1, letter) : in_hex(letter);
  }
  return name + ".device";
}

// One word of a setting.
std::string quoted(const std::string& text) {
  std::string word = "\"";
  for (const char letter : text) {
    if (std::iscntrl(static_cast<unsigned char>(letter)) != 0) {
      throw UsageError("a unit cannot name a path with a control character in it; rename that");
    }
    if (letter == '"' || letter == '\\') word += '\\';
    if (letter == '%') word += '%';
    word += letter;
  }
  return word + '"';
}

fs::path without_links(const fs::path& path) {
  std::error_code unreadable;
  const fs::path real = fs::weakly_canonical(path, unreadable);
  return unreadable ? path : real;
}

std::string requires_mounts_for(const fs::path& path) {
  return fmt::format("RequiresMountsFor={}\n", quoted(path.native()));
}

std::string dependency_on(const fs::path& pool) {
  if (pool.native().starts_with("/dev/") && !pool.native().starts_with("/dev/shm/")) {
    return fmt::format("Wants={0}\nAfter={0}\n", device_unit(pool));
  }
  return requires_mounts_for(without_links(pool));
}

std::set<fs::path> paths_beside_pool(const config::Config& config) {
  std::set<fs::path> paths{config.run_dir.path()};
  const auto add = [&paths](const std::optional<fs::path>& path) {
    if (path) paths.insert(*path);
  };
  add(config.model.plugin);
  add(config.imports.hwdb.file);
  if (config.fuse.mount) add(config.fuse.mount->parent_path());  // the mount itself is the daemon's work
  if (config.docker.enable) add(config.docker.socket.parent_path());
  for (const config::DiskSettings& disk : config.disks) {
    add(disk.access.tls_psk);
    add(disk.access.tls_certificates);
  }
  return paths;
}

// Waiting for one of our own disks, or for the network, would be a cycle that can stop the boot. What a bind
// mount or an image file lies on, its line does not say.
bool mounts_without_us(const attach::Mount& line) {
  const auto from = [&line](const char* start) { return line.source.starts_with(start); };
  const auto has = [&line](const char* word) { return line.options.find(word) != std::string::npos; };
  if (from("/dev/fairdisk/") || from("/dev/nbd") || from("/dev/loop") || has("fairdisk")) return false;
  if (has("_netdev") || has("noauto") || has("bind")) return false;
  return from("/dev/") || from("UUID=") || from("LABEL=") || from("PARTUUID=") || from("PARTLABEL=") ||
         line.type == "tmpfs";
}

// Those on the way to `path`; none unless all are safe, since each waits for the ones above it.
std::set<fs::path> safe_mount_points(const fs::path& path, const std::vector<attach::Mount>& fstab) {
  std::set<fs::path> points;
  for (const attach::Mount& line : fstab) {
    const fs::path below = path.lexically_relative(line.target);
    if (line.target == "/" || below.empty() || *below.begin() == "..") continue;
    if (!mounts_without_us(line)) return {};
    points.insert(line.target);
  }
  return points;
}

// It names mount points and not the paths, which would bring in mount units that we have not judged.
std::string dependencies_beside_pool(const config::Config& config) {
  const std::vector<attach::Mount> fstab = attach::read_fstab();
  std::set<fs::path> points;
  for (const fs::path& path : paths_beside_pool(config))
    points.merge(safe_mount_points(without_links(path), fstab));
  std::string lines;
  for (const fs::path& point : points) lines += requires_mounts_for(point);
  return lines;
}

void write_drop_in(const fs::path& directory, const std::string& unit, const std::string& text) {
  const fs::path file = directory / (unit + ".d") / "50-config.conf";
  fs::create_directories(file.parent_path());
  if (!(std::ofstream(file) << "# Made by fairdisk-generator from the config.\n" << text << std::flush)) {
    throw SystemError(fmt::format("cannot write {}", file.native()));
  }
}

}  // namespace

void generate_units(const fs::path& config_file, const fs::path& directory) {
  const config::Config config = config::load_paths_only(config_file);
  const std::string service = fmt::format("[Service]\nEnvironment={}\n",
                                          quoted("FAIRDISK_RUN_DIR=" + config.run_dir.path().native()));
  write_drop_in(directory, "fairdisk.service",
                "[Unit]\n" + dependency_on(config.device.path) + dependencies_beside_pool(config) + service);
  write_drop_in(directory, "fairdisk-attach@.service", service);
  write_drop_in(directory, "fairdisk-shutdown.service", service);
}

}  // namespace fairdisk::cli
