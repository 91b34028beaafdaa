#include "tests/docker/rig.h"

namespace fairdisk::docker {
namespace {

TEST_CASE_FIXTURE(Rig, "every option but fs is a setting of the disk") {
  volumes.create("new", {{"size", "1GiB"}, {"group", "web"}, {"fs", "xfs"}});
  CHECK(disks.settings.at("new") == volume::Strings{{"size", "1GiB"}, {"group", "web"}});
  CHECK(volumes.get("new").status.at("fs") == "xfs");
  CHECK(volumes.get("v").status.at("fs") == "ext4");
}

TEST_CASE_FIXTURE(Rig, "a bad request creates nothing, and says what would do") {
  CHECK_REFUSED(volumes.create("new", {{"size", "1GiB"}, {"wieght", "1"}}),
                "are group, size, thin, weight, fs");
  CHECK_REFUSED(volumes.create("new", {{"size", "1GiB"}, {"owner", "0"}}), "unknown option");
  CHECK_REFUSED(volumes.create("new", {}), "size=10GiB");
  CHECK_REFUSED(volumes.create("new", {{"size", "1GiB"}, {"fs", "../ext4"}}), "ext4");
  CHECK_REFUSED(volumes.create("new", {{"size", "299MiB"}, {"fs", "xfs"}}), "at least 300MiB");
  CHECK_THROWS_AS(volumes.create("../new", {{"size", "1GiB"}}), UsageError);
  CHECK(volumes.list().size() == 2);
}

TEST_CASE_FIXTURE(Rig, "creating again succeeds unless an option differs") {
  volumes.create("v", {});
  volumes.create("v", {{"size", "1GiB"}, {"weight", "200"}, {"fs", "ext4"}});
  CHECK_REFUSED(volumes.create("v", {{"weight", "300"}}), "not with weight \"300\"");
  CHECK_REFUSED(volumes.create("v", {{"fs", "xfs"}}), "not with fs");
  CHECK_REFUSED(volumes.create("v", {{"colour", "red"}}), "unknown option");
}

TEST_CASE_FIXTURE(Rig, "a disk from the config gets the file system that is first asked for") {
  volumes.create("listed", {{"fs", "xfs"}});
  volumes.mount("listed", "a", {});
  CHECK(kernel.contents.at("listed").detail == "xfs");
}

TEST_CASE_FIXTURE(Rig, "removing deletes only what was created as a volume and is not in the config") {
  disks.create("by-hand", {{"size", "1GiB"}}, {});
  volumes.create("promoted", {{"size", "1GiB"}});
  disks.disks.at("promoted").in_config = true;
  for (const std::string name : {"v", "listed", "by-hand", "promoted"}) {
    volumes.create(name, {{"size", "1GiB"}, {"fs", "ext4"}});
    CHECK(volumes.get(name).status.at("on_remove") == (name == "v" ? "delete" : "keep"));
    if (name == "v") {
      volumes.remove(name);
    } else {
      CHECK_REFUSED(volumes.remove(name), "fairdisk disk remove");
    }
    CHECK(disks.disks.contains(name) == (name != "v"));
  }
}

TEST_CASE_FIXTURE(Rig, "a mounted volume is not removed") {
  volumes.mount("v", "a", {});
  CHECK_THROWS_AS(volumes.remove("v"), Busy);
  CHECK(kernel.mounted.size() == 1);
}

TEST_CASE_FIXTURE(Rig, "a name that is no disk's reaches no path") {
  for (const char* name : {"", ".", "..", "../volumes", "missing"}) {
    CHECK_THROWS_AS(volumes.get(name), NotFound);
    CHECK_THROWS_AS(volumes.mount(name, "a", {}), NotFound);
    CHECK_THROWS_AS(volumes.unmount(name, "a"), NotFound);
    CHECK_THROWS_AS(volumes.remove(name), NotFound);
  }
}

}  // namespace
}  // namespace fairdisk::docker
