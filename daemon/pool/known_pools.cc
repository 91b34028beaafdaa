#include "daemon/pool/known_pools.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <fstream>
#include <iomanip>
#include <map>

#include "core/base/fd.h"
#include "core/base/log.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;
using Pools = std::map<std::string, std::string>;  // UUIDs by path

fs::path file_of(const config::Config& config) { return fs::absolute(config.source.file + ".pool"); }

Pools load(const fs::path& file) {
  Pools pools;
  std::ifstream lines(file);
  for (std::string uuid, path; lines >> uuid >> std::quoted(path);) pools[path] = uuid;
  return pools;
}

void sync(const fs::path& path) {
  const Fd file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file || ::fsync(file.get()) != 0) throw SystemError("cannot write " + path.native());
}

void save(const fs::path& file, const Pools& pools) {
  const fs::path draft = file.native() + ".new";
  std::ofstream lines(draft);
  for (const auto& [path, uuid] : pools) lines << uuid << ' ' << std::quoted(path) << '\n';
  if (!lines.flush()) throw SystemError("cannot write " + draft.native());
  sync(draft);
  if (::rename(draft.c_str(), file.c_str()) != 0) throw SystemError("cannot write " + file.native());
  sync(file.parent_path());
}

}  // namespace

std::optional<Uuid> known_pool(const config::Config& config) {
  return Uuid::parse(load(file_of(config))[config.device.path.lexically_normal()]);
}

void remember_pool(const config::Config& config, const Uuid& pool) try {
  if (known_pool(config) == pool) return;
  Pools pools = load(file_of(config));
  pools[config.device.path.lexically_normal()] = pool.text();
  save(file_of(config), pools);
} catch (const SystemError& error) {
  if (config.device.uuid || config.device.ephemeral) return;
  log::warn("{}; so that no other pool is served in this one's place, set device.uuid = \"{}\"", error.what(),
            pool.text());
}

}  // namespace fairdisk::daemon
