#include "daemon/exports/admissions.h"

#include <unistd.h>

#include <vector>

#include "core/base/eventually.h"
#include "fuse/file.h"

namespace fairdisk::daemon {
namespace {

// One that shows no client stands for all of its own.
Holder front_end_at(int socket) {
  const Holder front_end = Holder::at_other_end(socket);
  return program_of(front_end.pid) == fuse::kProgram ? Holder{.kind = Holder::Kind::file} : front_end;
}

}  // namespace

engine::Admission Admissions::admit(const Uuid& disk, int client) {
  review(disk);
  return engine_.admit(disk, {.holder = Holder::at_other_end(client)});
}

engine::Admission Admissions::admit(const Uuid& disk, int front_end, const channel::Hello& hello) {
  review(disk);
  const Holder holder = hello.client ? Holder::at_other_end(hello.client.get()) : front_end_at(front_end);
  return engine_.admit(disk, {holder, hello.intent, hello.token});
}

void Admissions::watch(const Uuid& disk, std::function<bool()> device_exists) {
  const std::scoped_lock lock(mutex_);
  devices_[disk] = std::move(device_exists);
}

void Admissions::review(const Uuid& disk) {
  const std::scoped_lock lock(mutex_);
  const auto device = devices_.find(disk);
  if (device == devices_.end() || device->second()) return;
  engine_.unclaim(disk);
  devices_.erase(device);
}

void Admissions::review_all() {
  std::vector<Uuid> disks;
  {
    const std::scoped_lock lock(mutex_);
    for (const auto& [disk, exists] : devices_) disks.push_back(disk);
  }
  for (const Uuid& disk : disks) review(disk);
}

bool Admissions::device_holds(const Uuid& disk) const {
  constexpr std::chrono::seconds kLongerThanAnyWait{5};
  engine::LeaseState lease;
  eventually([&] { return !(lease = engine_.leases()[disk]).awaited; }, kLongerThanAnyWait);
  return lease.is_held_by(Holder::Kind::device);
}

}  // namespace fairdisk::daemon
