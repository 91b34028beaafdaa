#include "daemon/settings/observers.h"

#include <fmt/core.h>

#include <exception>
#include <ranges>
#include <string>

#include "core/base/error.h"

namespace fairdisk::daemon {

void Observers::check_change(const std::vector<const config::DiskSettings*>& wanted,
                             const std::vector<ServedDisk>& going) {
  for (DiskObserver* observer : std::views::reverse(observers_)) {
    tell(observer, [&](DiskObserver& part) {
      if (!going.empty() || !wanted.empty()) part.settle();
      for (const ServedDisk& disk : going) {
        if (concerns(part, disk)) part.check_unused(disk);
      }
      for (const config::DiskSettings* disk : wanted) part.check_settings(*disk);
    });
  }
}

// One observer's trouble must not keep the news from the others.
void Observers::notify(const std::vector<const ServedDisk*>& served, const std::vector<ServedDisk>& gone) {
  std::string troubles;
  const auto send = [&](DiskObserver* observer, const std::string& subject, const auto& news) {
    try {
      tell(observer, news);
    } catch (const std::exception& error) {
      troubles += fmt::format("{}disk {}: {}", troubles.empty() ? "" : "; ", subject, error.what());
    }
  };
  const auto settle = [](DiskObserver& part) { part.settle(); };
  for (DiskObserver* observer : std::views::reverse(observers_)) {
    for (const ServedDisk& disk : gone) {
      if (concerns(*observer, disk))
        send(observer, disk.settings.name, [&](DiskObserver& part) { part.disk_gone(disk); });
    }
    if (!gone.empty()) send(observer, gone.back().settings.name, settle);
  }
  for (DiskObserver* observer : observers_) {
    for (const ServedDisk* disk : served) {
      if (concerns(*observer, *disk))
        send(observer, disk->settings.name, [&](DiskObserver& part) { part.disk_served(*disk); });
    }
    if (!served.empty()) send(observer, served.back()->settings.name, settle);
  }
  if (!troubles.empty()) throw Error(troubles);
}

void Observers::tell(DiskObserver* observer, const std::function<void(DiskObserver&)>& news) {
  if (!observer->runs_on_loop()) return news(*observer);
  loop_.call([&] { news(*observer); });
}

}  // namespace fairdisk::daemon
