#include <unistd.h>

#include <fstream>

#include "tests/docker/rig.h"

namespace fairdisk::docker {
namespace {

using enum volume::Contents::Kind;

// Stands for a process that had our pid before us.
Caller dead(const char* program) {
  return {.pid = ::getpid(), .started = Caller::of(::getpid()).started - 1, .program = program};
}

// Leaves a holder as it stands once its caller has ended.
void leave_holder(Rig& rig, const char* program) {
  rig.volumes.mount("v", "left", {});
  Holders holders;
  holders.add("left", dead(program));
  holders.save(rig.dir.path() / "volumes/v/mounts.json");
}

void interrupt_mkfs(Rig& rig) {
  rig.kernel.during_format = [] { throw Error("killed"); };
  CHECK_REFUSED(rig.volumes.mount("v", "a", {}), "killed");
  CHECK(rig.all_released());
  rig.kernel.during_format = [] {};
}

TEST_CASE_FIXTURE(Rig, "a volume is mounted from its first mount to its last unmount") {
  const auto path = volumes.mount("v", "a", {});
  CHECK(kernel.mounted == std::set{path.parent_path()});
  CHECK(volumes.mount("v", "a", {}) == path);
  CHECK(volumes.mount("v", "b", {}) == path);
  for (const char* id : {"a", "stranger", "b", "b"}) volumes.unmount("v", id);
  CHECK(volumes.get("v").mountpoint == path);

  volumes.unmount("v", "a");
  CHECK(volumes.get("v").mountpoint.empty());
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "counts survive a restart") {
  const std::string id = "any \"text\"\n";
  volumes.mount("v", id, {});
  volumes.mount("v", id, {});
  Mounts next(disks, kernel, dir.path() / "volumes");
  next.unmount("v", id);
  CHECK_FALSE(next.release("v"));
  next.unmount("v", id);
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "a reboot ends the counts, even if the run directory lasts") {
  volumes.mount("v", "before", {});
  kernel.mounted.clear();
  disks.devices.clear();
  volumes.mount("v", "after", {});
  volumes.unmount("v", "after");
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "a dead dockerd's mounts last only while a container has them") {
  leave_holder(*this, "dockerd");
  kernel.container = true;
  CHECK_THROWS_AS(volumes.remove("v"), Busy);
  kernel.container = false;

  volumes.mount("v", "left", Caller::of(::getpid()));
  CHECK_THROWS_AS(volumes.remove("v"), Busy);
  volumes.unmount("v", "left");
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "Podman's mounts outlast its commands") {
  leave_holder(*this, "podman");
  CHECK_THROWS_AS(volumes.remove("v"), Busy);
}

TEST_CASE_FIXTURE(Rig, "a mount that nobody waited for is not counted") {
  CHECK_REFUSED(volumes.mount("v", "a", dead("podman")), "podman did not wait");
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "a failed unmount is tried again") {
  volumes.mount("v", "a", {});
  kernel.busy = true;
  CHECK_REFUSED(volumes.unmount("v", "a"), "busy");
  kernel.busy = false;
  volumes.remove("v");
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "damaged counts do not wedge a volume") {
  volumes.mount("v", "a", {});
  std::ofstream(dir.path() / "volumes/v/mounts.json") << "[{\"id\": 3";
  volumes.unmount("v", "a");
  CHECK(all_released());
}

TEST_CASE_FIXTURE(Rig, "a disk that was attached by hand is left alone") {
  disks.attach("v");
  CHECK_REFUSED(volumes.mount("v", "a", {}), "fairdisk detach v");
  volumes.unmount("v", "a");
  CHECK(disks.attached("v"));
  CHECK(kernel.formats == 0);
}

TEST_CASE_FIXTURE(Rig, "a disk that is attached by hand after a failed flush is left alone too") {
  volumes.mount("v", "a", {});
  disks.flush_fails = true;
  CHECK_REFUSED(volumes.unmount("v", "a"), "not flushed");
  disks.attach("v");
  CHECK_REFUSED(volumes.mount("v", "a", {}), "fairdisk detach v");
}

TEST_CASE_FIXTURE(Rig, "a full stop unmounts everything, or nothing") {
  volumes.mount("v", "a", {});
  volumes.mount("listed", "b", {});
  kernel.container = true;
  CHECK_THROWS_AS(mounts.unmount_all(), Busy);
  CHECK(kernel.mounted.size() == 2);
  kernel.container = false;
  mounts.unmount_all();
  CHECK(kernel.mounted.empty());
}

TEST_CASE_FIXTURE(Rig, "a volume is formatted once, whatever becomes of it") {
  for (int round = 0; round < 2; ++round) {
    volumes.mount("v", "a", {});
    volumes.unmount("v", "a");
  }
  for (const auto kind : {blank, unfinished}) {
    kernel.contents["v"] = {kind};
    CHECK_REFUSED(volumes.mount("v", "a", {}), "may be damaged");
  }
  CHECK(kernel.formats == 1);
}

TEST_CASE_FIXTURE(Rig,
                  "a file system is grown at each mount, since its disk may have been given a smaller one") {
  for (const int growths : {1, 2}) {
    volumes.mount("v", "a", {});
    volumes.unmount("v", "a");
    CHECK(kernel.growths == growths);
  }
}

TEST_CASE_FIXTURE(Rig, "a volume that may have lost writes is not mounted until it has passed a check") {
  disks.note("v", {{"fsck", "due"}});
  kernel.damaged = true;
  CHECK_REFUSED(volumes.mount("v", "a", {}), "fsck has found errors");
  CHECK(all_released());
  kernel.damaged = false;
  volumes.mount("v", "a", {});
  CHECK(disks.disks.at("v").notes.at("fsck") == "done");
}

TEST_CASE_FIXTURE(Rig, "only a blank disk is formatted") {
  for (const volume::Contents& held :
       {volume::Contents{file_system, "crypto_LUKS"}, {unknown, "noise"}, {unfinished, "bits"}}) {
    kernel.contents["v"] = held;
    CHECK_REFUSED(volumes.mount("v", "a", {}), held.detail.c_str());
    CHECK(all_released());
  }
  kernel.contents["v"] = {file_system, "xfs"};
  volumes.mount("v", "a", {});
  CHECK(volumes.get("v").status.at("fs") == "xfs");

  disks.disks.at("listed").settings.access.read_only = true;
  CHECK_REFUSED(volumes.mount("listed", "a", {}), "read_only");
  CHECK(kernel.formats == 0);
}

TEST_CASE_FIXTURE(Rig, "an interrupted mkfs is run again") {
  interrupt_mkfs(*this);
  volumes.mount("v", "a", {});
  CHECK(kernel.formats == 2);
}

TEST_CASE_FIXTURE(Rig, "an interrupted mkfs gives no licence to format what came later") {
  interrupt_mkfs(*this);
  kernel.contents["v"] = {unknown, "noise"};
  CHECK_REFUSED(volumes.mount("v", "a", {}), "noise");
  kernel.contents["v"] = {file_system, "ext4"};
  volumes.mount("v", "a", {});
  CHECK(kernel.formats == 1);
}

}  // namespace
}  // namespace fairdisk::docker
