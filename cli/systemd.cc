#include "cli/systemd.h"

#include <fmt/core.h>
#include <systemd/sd-daemon.h>

#include <cctype>
#include <fstream>
#include <string>

#include "core/base/error.h"
#include "core/config/config.h"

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

std::string dependency_on(const fs::path& pool) {
  if (pool.native().starts_with("/dev/") && !pool.native().starts_with("/dev/shm/")) {
    return fmt::format("Wants={0}\nAfter={0}\n", device_unit(pool));
  }
  return fmt::format("RequiresMountsFor={}\n", quoted(fs::weakly_canonical(pool).native()));
}

void write_drop_in(const fs::path& directory, const std::string& unit, const std::string& text) {
  const fs::path file = directory / (unit + ".d") / "50-config.conf";
  fs::create_directories(file.parent_path());
  if (!(std::ofstream(file) << "# Made by fairdisk-generator from the config.\n" << text << std::flush)) {
    throw SystemError(fmt::format("cannot write {}", file.native()));
  }
}

}  // namespace

void announce_readiness() { sd_notify(0, "READY=1"); }

void generate_units(const fs::path& config_file, const fs::path& directory) {
  const config::Config config = config::load(config_file);
  const std::string service = fmt::format("[Service]\nEnvironment={}\n",
                                          quoted("FAIRDISK_RUN_DIR=" + config.run_dir.path().native()));
  write_drop_in(directory, "fairdisk.service", "[Unit]\n" + dependency_on(config.device.path) + service);
  write_drop_in(directory, "fairdisk-attach@.service", service);
  write_drop_in(directory, "fairdisk-shutdown.service", service);
}

}  // namespace fairdisk::cli
