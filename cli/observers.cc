#include "cli/observers.h"

#include <fmt/core.h>

#include <exception>
#include <ranges>
#include <string>

#include "core/base/error.h"

namespace fairdisk::cli {

void Observers::ask_leave(const std::vector<const config::DiskSettings*>& wanted,
                          const std::vector<ServedDisk>& going) {
  for (const Observer& observer : std::views::reverse(observers_)) {
    tell(observer, [&](DiskObserver& part) {
      if (!going.empty() || !wanted.empty()) part.catch_up();
      for (const ServedDisk& disk : going) part.check_unused(disk);
      for (const config::DiskSettings* disk : wanted) part.check_settings(*disk);
    });
  }
}

// One observer's trouble must not keep the news from the others.
void Observers::announce(const std::vector<const ServedDisk*>& served, const std::vector<ServedDisk>& gone) {
  std::string troubles;
  const auto send = [&](const Observer& observer, const std::string& subject, const auto& news) {
    try {
      tell(observer, news);
    } catch (const std::exception& error) {
      troubles += fmt::format("{}disk {}: {}", troubles.empty() ? "" : "; ", subject, error.what());
    }
  };
  const auto catch_up = [](DiskObserver& part) { part.catch_up(); };
  for (const Observer& observer : std::views::reverse(observers_)) {
    for (const ServedDisk& disk : gone)
      send(observer, disk.settings.name, [&](DiskObserver& part) { part.disk_gone(disk); });
    if (!gone.empty()) send(observer, gone.back().settings.name, catch_up);
  }
  for (const Observer& observer : observers_) {
    for (const ServedDisk* disk : served)
      send(observer, disk->settings.name, [&](DiskObserver& part) { part.disk_served(*disk); });
    if (!served.empty()) send(observer, served.back()->settings.name, catch_up);
  }
  if (!troubles.empty()) throw Error(troubles);
}

void Observers::tell(const Observer& observer, const std::function<void(DiskObserver&)>& news) {
  if (observer.thread == Thread::management) return news(*observer.part);
  loop_.call([&] { news(*observer.part); });
}

}  // namespace fairdisk::cli
