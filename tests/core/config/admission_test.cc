#include "core/config/admission.h"

#include "core/config/config.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

// Disks a and b are in `inner`, which is in `outer`; c is at the top.
Config tree(const std::string& sla) {
  return parse(R"(device.path = "pool"
groups.outer.weight = 100
groups.inner.parent = "outer"
disks.a.group = "inner"
disks.b.group = "inner"
disks.a.size = "1M"
disks.b.size = "1M"
disks.c.size = "1M"
)" + sla,
               "tenants.toml");
}

void check_bad_sla(const std::string& sla, std::string_view expected) {
  check_refused([&] { tree(sla); }, expected);
}

TEST_CASE("an SLA is read, and prints as it parses") {
  const Config config = tree(
      "disks.a.reserve = '0.5%'\ndisks.a.limit = 7\ndisks.a.limit_read_iops = 2.5\ndisks.a.limit_iops = 0\n"
      "disks.a.limit_write_bps = '1MiB/s'\ndisks.a.limit_burst = '2s'\ndisks.a.urgent = true\n"
      "disks.a.cgroup = 'db.slice'");
  const DiskSettings& disk = config.disks.front();
  CHECK(disk.sla == control::Sla{.reserve = control::Share(0.005),
                                 .limit = control::Share(0.07),
                                 .iops = {.read = 2.5},
                                 .bps = {.write = 1 << 20},
                                 .burst = std::chrono::seconds(2),
                                 .urgent = true});
  CHECK(disk.cgroup == "/sys/fs/cgroup/db.slice");
  CHECK(parse(to_toml(config), "tenants.toml").disks == config.disks);

  check_bad_sla("disks.a.reserve = 0.3", R"(write "30%" or "0.3%")");
  check_bad_sla("disks.a.limit = 0", "out of range");
  check_bad_sla("groups.inner.urgent = true", "unknown key");
}

TEST_CASE("reserves may fill the device exactly") {
  CHECK_NOTHROW(tree("disks.a.reserve = 34\ndisks.b.reserve = 56\ndisks.c.reserve = 10"));
  CHECK_NOTHROW(tree("groups.outer.reserve = 60\ndisks.a.reserve = 60\ndisks.c.reserve = 40"));
}

TEST_CASE("a reserve that does not fit is refused with what is free") {
  check_bad_sla("disks.a.reserve = 40\ndisks.b.reserve = 40\ndisks.c.reserve = 30",
                "tenants.toml:11: disks.c.reserve: 30% does not fit in the device, where 20% is free");
  check_bad_sla("groups.outer.reserve = 50\ndisks.a.reserve = 40\ndisks.b.reserve = 20",
                "20% does not fit in the 50% reserve of group outer, where 10% is free");
  check_bad_sla("groups.outer.limit = 30\ngroups.inner.reserve = 40",
                "40% does not fit in the 30% limit of group outer, where 30% is free");
  check_bad_sla("disks.a.reserve = 40\ndisks.a.limit = 30", "40% is above its limit of 30%");
}

TEST_CASE("the newcomer takes the blame") {
  std::vector<SlaNode> nodes = sla_nodes_of(tree("disks.a.reserve = 30\ndisks.b.reserve = 60"));
  const auto refusal = [&](std::string_view name) { return admit(nodes, name).value_or(Refusal()); };
  nodes[0].sla.limit = control::Share(0.8);
  CHECK(refusal("a").key == "disks.a.reserve");
  CHECK(refusal("a").problem.find("20% is free") != std::string::npos);
  CHECK(refusal("outer").key == "groups.outer.limit");
  CHECK(refusal("outer").problem.starts_with("80% is less than the 90%"));
}

TEST_CASE("a cap is low if a kernel queue takes over 30 s") {
  CHECK(low_caps("a", {.iops = {.total = 5}, .bps = {.read = 560'000}}).empty());
  CHECK(low_caps("a", {.iops = {.total = 4}, .bps = {.read = 550'000}}).size() == 2);
}

}  // namespace
}  // namespace fairdisk::config
