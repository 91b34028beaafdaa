#include "daemon/settings/reloading.h"

#include <algorithm>

#include "core/config/keys.h"

namespace fairdisk::daemon {
namespace {

// Dotted, and apart from those of disks and groups.
std::vector<std::string> changed_keys(config::Config one, config::Config other) {
  const std::vector<config::Section> ones = config::sections_of(one);
  const std::vector<config::Section> others = config::sections_of(other);
  std::vector<std::string> changed;
  for (std::size_t section = 0; section < ones.size(); ++section) {
    const std::string table = ones[section].name.empty() ? "" : std::string(ones[section].name) + ".";
    for (std::size_t index = 0; index < ones[section].keys.size(); ++index) {
      const config::Key& key = ones[section].keys[index];
      if (key.show() != others[section].keys[index].show()) changed.push_back(table + std::string(key.name));
    }
  }
  return changed;
}

// Settings in Linux's formats have been moved into these two tables by now.
bool tunes(const std::string& key) { return key.starts_with("model.") || key.starts_with("qos."); }

}  // namespace

void check_reloadable(const config::Config& running, const config::Config& read) {
  std::vector<std::string> fixed = changed_keys(running, read);
  std::erase_if(fixed, tunes);
  std::erase(fixed, "device.size");  // a file grows to it
  std::erase(fixed, "snapshots.weight");
  if (!fixed.empty()) {
    std::string others;
    for (std::size_t index = 1; index < fixed.size(); ++index) others += ", or to " + fixed[index];
    if (!others.empty()) others += ',';
    throw read.source.mistake(
        fixed.front(), "a change to this key" + others + " needs a restart; undo it, or restart the daemon");
  }
}

bool needs_retuning(const config::Config& running, const config::Config& read) {
  return std::ranges::any_of(changed_keys(running, read), tunes);
}

}  // namespace fairdisk::daemon
