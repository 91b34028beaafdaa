#include "docker/host_file_systems.h"

#include <fmt/core.h>
#include <libmount/libmount.h>

#include <algorithm>
#include <cctype>
#include <memory>

#include "attach/file_system.h"
#include "core/base/error.h"
#include "core/base/tool.h"
#include "docker/formats.h"
#include "docker/helper.h"

namespace fairdisk::docker {
namespace {

namespace fs = std::filesystem;

// Still this version when the installed file has been replaced.
constexpr const char* kOwnProgram = "/proc/self/exe";
constexpr std::string_view kComplaint = "fairdisk: ";  // starts its error messages
constexpr const char* kOwnMounts = "/proc/self/mountinfo";

struct Mount {
  dev_t device;
  fs::path root;  // the part of the file system that is mounted
  fs::path target;
};

// Empty if the process has gone.
std::vector<Mount> read_mounts(const fs::path& mountinfo) {
  const std::unique_ptr<libmnt_table, decltype(&mnt_unref_table)> table(
      ::mnt_new_table_from_file(mountinfo.c_str()), mnt_unref_table);
  const std::unique_ptr<libmnt_iter, decltype(&mnt_free_iter)> cursor(::mnt_new_iter(MNT_ITER_FORWARD),
                                                                      mnt_free_iter);
  std::vector<Mount> mounts;
  for (libmnt_fs* entry = nullptr; ::mnt_table_next_fs(table.get(), cursor.get(), &entry) == 0;) {
    mounts.push_back({::mnt_fs_get_devno(entry), ::mnt_fs_get_root(entry), ::mnt_fs_get_target(entry)});
  }
  return mounts;
}

// No answer must not pass for "nothing is mounted".
std::vector<Mount> own_mounts() {
  std::vector<Mount> mounts = read_mounts(kOwnMounts);
  if (mounts.empty()) throw Error(fmt::format("cannot read {}", kOwnMounts));
  return mounts;
}

// One process's directory in /proc for each mount namespace.
std::vector<fs::path> namespaces() {
  std::set<fs::path> seen;
  std::vector<fs::path> processes;
  for (const fs::path& process : fs::directory_iterator("/proc")) {
    if (std::isdigit(static_cast<unsigned char>(process.filename().native().front())) == 0) continue;
    std::error_code gone;
    const fs::path name = fs::read_symlink(process / "ns/mnt", gone);
    if (!gone && seen.insert(name).second) processes.push_back(process);
  }
  return processes;
}

}  // namespace

// Passes on the helper's own complaint, without the words about how it exited.
std::string HostFileSystems::run_helper(std::vector<std::string> words) const try {
  words.insert(words.begin(), kHelperCommand);
  return run_tool(kOwnProgram, words, stop_);
} catch (const Error& error) {
  const std::string message = error.what();
  const std::size_t start = message.find(kComplaint);
  if (start == std::string::npos) throw;
  throw Error(message.substr(start + kComplaint.size()));
}

Contents HostFileSystems::probe(const Path& device) {
  const std::string answer = run_helper({"probe", device});
  return {static_cast<Contents::Kind>(answer.at(0) - '0'), answer.substr(1)};
}

void HostFileSystems::format(const Path& device, const std::string& type) {
  const Format& format = format_of(type);
  std::vector<std::string> arguments = format.arguments;
  arguments.push_back(device);
  run_tool(find_tool("mkfs." + type, format.package), arguments, stop_);
}

void HostFileSystems::mount(const Path& device, const std::string& type, const Path& target, bool read_only) {
  run_helper({"mount", device, type, target, read_only ? "ro" : "rw"});
}

void HostFileSystems::grow(const Path& device) { attach::grow_file_system(device, stop_); }

void HostFileSystems::unmount(const Path& target) { run_helper({"unmount", target}); }

std::set<fs::path> HostFileSystems::mount_points() const {
  std::set<Path> targets;
  for (const Mount& mount : own_mounts()) targets.insert(mount.target);
  return targets;
}

// Other namespaces also have copies of our own mount, but those are of the file system's root.
bool HostFileSystems::in_container(const Path& target) const {
  const std::vector<Mount> mounts = own_mounts();
  const auto ours = std::ranges::find(mounts, target, &Mount::target);
  if (ours == mounts.end()) return false;
  return std::ranges::any_of(namespaces(), [&](const fs::path& process) {
    return std::ranges::any_of(read_mounts(process / "mountinfo"), [&](const Mount& mount) {
      return mount.device == ours->device && mount.root != "/";
    });
  });
}

}  // namespace fairdisk::docker
