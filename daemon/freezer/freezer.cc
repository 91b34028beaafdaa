#include "daemon/freezer/freezer.h"

#include <poll.h>

#include <algorithm>
#include <utility>

#include "core/base/log.h"
#include "core/base/tool.h"

namespace fairdisk::daemon {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using control::Instant;
using Clock = std::chrono::steady_clock;

// Linux delays a task in debt by no more than this at a time.
constexpr auto kLongestFreeze = 250ms;

// Enough to answer a health check or take a signal, and little beside the freeze.
constexpr auto kThaw = 10ms;

// A container's cgroup appears only when it starts.
constexpr auto kRetry = 1s;

void wait_for(const engine::Doorbell& doorbell, Instant deadline) {
  pollfd entry{.fd = doorbell.fd(), .events = POLLIN};
  const auto left = std::max(std::chrono::ceil<std::chrono::milliseconds>(deadline - Clock::now()), 0ms);
  if (::poll(&entry, 1, deadline == control::kNever ? -1 : static_cast<int>(left.count())) > 0)
    doorbell.wait();
}

}  // namespace

Freezer::Freezer(engine::Engine& engine, fs::path records)
    : engine_(engine),
      records_(std::move(records)),
      thread_(engine::start_thread("freezer", [this] { run(); })) {}

Freezer::~Freezer() {
  {
    const std::lock_guard held(mutex_);
    stopping_ = true;
  }
  doorbell_->ring();
  thread_.join();
}

void Freezer::disk_served(const ServedDisk& disk) {
  if (!disk.settings.sla.urgent || !disk.settings.cgroup) return disk_gone(disk);
  const std::lock_guard held(mutex_);
  cgroups_[disk.uuid] = *disk.settings.cgroup;
  announced_.insert(*disk.settings.cgroup);
  doorbell_->ring();
}

void Freezer::disk_gone(const ServedDisk& disk) {
  const std::lock_guard held(mutex_);
  if (cgroups_.erase(disk.uuid) > 0) doorbell_->ring();
}

void Freezer::run() {
  for (;;) {
    Cgroups wanted;
    std::set<fs::path> announced;
    {
      const std::lock_guard held(mutex_);
      if (stopping_) break;
      for (const auto& [uuid, cgroup] : cgroups_) wanted[cgroup].insert(uuid);
      announced.swap(announced_);
    }
    follow(wanted, announced);
    Instant next = control::kNever;
    for (auto& [cgroup, tenant] : tenants_) next = std::min(next, tend(cgroup, tenant));
    wait_for(*doorbell_, next);
  }
  tenants_.clear();
}

// A tenant whose disks have changed starts afresh. So does one whose disk the engine may have taken up anew.
void Freezer::follow(const Cgroups& wanted, const std::set<fs::path>& announced) {
  for (auto entry = tenants_.begin(); entry != tenants_.end();) {
    auto& [cgroup, tenant] = *entry;
    if (wanted.contains(cgroup) && wanted.at(cgroup) == tenant.disks && !announced.contains(cgroup)) {
      ++entry;
    } else {
      set_usable(tenant, false);
      entry = tenants_.erase(entry);
    }
  }
  for (const auto& [cgroup, disks] : wanted) {
    if (const auto [entry, added] = tenants_.try_emplace(cgroup); added) entry->second.disks = disks;
  }
}

Instant Freezer::tend(const fs::path& cgroup, Tenant& tenant) {
  const Instant now = Clock::now();
  const bool wished = *tenant.wishes > 0;
  if (tenant.freeze && (!wished || now >= tenant.until)) {
    tenant.freeze.reset();
    tenant.until = Clock::now() + kThaw;
  }
  if (now < tenant.until) return tenant.until;
  if (tenant.usable == true && !wished) return control::kNever;

  try {
    check_freezable(cgroup);
    start_watchdog();
    if (tenant.usable == false) log::info("cgroup {} can be paused now", cgroup.native());
    set_usable(tenant, true);
    if (!wished) return control::kNever;
    tenant.freeze.emplace(cgroup, records_);
    return tenant.until = Clock::now() + kLongestFreeze;
  } catch (const Error& error) {
    if (tenant.usable != false) {
      log::warn("cgroup {} cannot be paused, so its urgent disk is paced until it can: {}", cgroup.native(),
                error.what());
    }
    set_usable(tenant, false);
    return tenant.until = now + kRetry;
  }
}

void Freezer::set_usable(Tenant& tenant, bool usable) {
  if (std::exchange(tenant.usable, usable).value_or(false) == usable) return;
  const engine::FreezeCallback freezer = [wishes = tenant.wishes, doorbell = doorbell_](bool pause) {
    *wishes += pause ? 1 : -1;
    doorbell->ring();
  };
  for (const Uuid& disk : tenant.disks) {
    try {
      engine_.set_freezer(disk, usable ? freezer : nullptr);
    } catch (const Error& error) {
      log::debug("{}", error.what());  // the disk or the engine has just gone
    }
  }
}

void Freezer::start_watchdog() {
  if (watchdog_ && !watchdog_->wait()) return;
  watchdog_.emplace(kOwnProgram, std::vector<std::string>{kWatchdogCommand, records_.native()},
                    Streams{.in = lifeline_.read_end.get()});
}

}  // namespace fairdisk::daemon
