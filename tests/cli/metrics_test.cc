#include <doctest/doctest.h>

#include "cli/metrics/group_ledger.h"
#include "cli/metrics/metrics_text.h"

namespace fairdisk::cli {
namespace {

using namespace std::chrono_literals;

engine::DiskStatistics disk(std::uint64_t serial, const std::string& group, std::uint64_t reads) {
  engine::DiskStatistics made{{.name = "d" + std::to_string(serial), .parent = group}};
  made.serial = serial;
  made.total.traffic(control::Op::read).requests = reads;
  return made;
}

// Groups "a" and "b" lie in "top".
struct Scrapes {
  std::vector<std::uint64_t> group_reads(std::vector<engine::DiskStatistics> disks) {
    engine::Statistics stats{
        .groups = {{.name = "a", .parent = "top"}, {.name = "b", .parent = "top"}, {.name = "top"}},
        .disks = std::move(disks)};
    ledger.settle(stats);
    std::vector<std::uint64_t> reads;
    for (const auto& group : stats.groups) reads.push_back(group.total.requests());
    return reads;
  }
  GroupLedger ledger;
};

TEST_CASE("a group's counters neither fall nor jump when a disk moves, goes or starts again") {
  using Reads = std::vector<std::uint64_t>;
  Scrapes scrapes;
  CHECK(scrapes.group_reads({disk(1, "a", 100), disk(2, "a", 10)}) == Reads{110, 0, 110});
  CHECK(scrapes.group_reads({disk(1, "b", 105), disk(2, "a", 10)}) == Reads{110, 5, 115});
  CHECK(scrapes.group_reads({disk(2, "a", 11)}) == Reads{111, 5, 116});
  CHECK(scrapes.group_reads({disk(3, "a", 2)}) == Reads{113, 5, 118});
}

bool has_line(const engine::Statistics& stats, const std::string& line) {
  return metrics_text(stats, {}, {}).find('\n' + line + '\n') != std::string::npos;
}

TEST_CASE("a histogram's buckets are cumulative, exact and in seconds") {
  engine::Statistics stats{.disks = {disk(1, "", 3)}};
  for (const auto latency : {1023us, 1025us, 100'000'000us})
    stats.disks[0].total.read_latency.record(latency);
  const std::string name = "fairdisk_disk_request_duration_seconds";
  CHECK(has_line(stats, name + R"(_bucket{disk="d1",op="read",le="0.000512"} 0)"));
  CHECK(has_line(stats, name + R"(_bucket{disk="d1",op="read",le="0.001024"} 1)"));
  CHECK(has_line(stats, name + R"(_bucket{disk="d1",op="read",le="16.777216"} 2)"));
  CHECK(has_line(stats, name + R"(_bucket{disk="d1",op="read",le="+Inf"} 3)"));
  CHECK(has_line(stats, name + R"(_sum{disk="d1",op="read"} 100.002048)"));
}

TEST_CASE("a name stays text") {
  engine::Statistics stats{.disks = {disk(1, "", 0)}};
  stats.disks[0].name = "a\"} 1\n\\{}";
  CHECK(has_line(stats, R"(fairdisk_disk_size_bytes{disk="a\"} 1\n\\{}"} 0)"));
}

}  // namespace
}  // namespace fairdisk::cli
