#include "tests/core/sim/scenario.h"

#include <fstream>
#include <sstream>

#include "core/scenario/iolog.h"
#include "core/scenario/plot.h"
#include "tests/core/base/temp_dir.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::scenario {
namespace {

using namespace std::chrono_literals;
using config::check_refused;
using control::Op;
using sim::within;

Scenario with_a_disk(const std::string& rest) {
  return parse("duration = '4s'\n[disks.a]\n" + rest, "s.toml");
}

sim::Trace trace_of(const std::string& text, std::size_t most = 100) {
  std::istringstream log(text);
  return read_iolog(log, "io.log", most);
}

TEST_CASE("a mistake in a scenario is named with its line, its key and a remedy") {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"", "s.toml: loads: missing; add [loads.NAME]"},
      {"wieght = 2", R"(s.toml:3: unknown key "wieght" in [disks.a]; did you mean "weight"?)"},
      {"[loads.a]\ndpeth = 2", R"(s.toml:4: unknown key "dpeth" in [loads.a]; did you mean "depth"?)"},
      {"[load.a]", R"(s.toml:3: unknown key "load"; did you mean "loads"?)"},
      {"[[loads]]", "s.toml:3: loads: a list is of the wrong type"},
      {"[loads.other]", R"(s.toml:3: loads.other.disk: there is no disk "other")"},
      {"[loads.a]\ndepth = 0", "s.toml:4: loads.a.depth: 0 is out of range; use 1 to 1024"},
      {"[loads.a]\nrate = nan", "loads.a.rate: nan is out of range"},
      {"[loads.a]\nop = 'raed'", R"(loads.a.op: "raed" is unknown; did you mean "read"?)"},
      {"[loads.a]\nstart = '2s'\nstop = '1s'", "s.toml:5: loads.a.stop: 1s is out of range"},
      {"[loads.a]\nevery = '2s'", "loads.a.lasts: missing"},
      {"[loads.a]\nswaps = 'leak'", R"(loads.a.swaps: there is no load "leak")"},
      {"[loads.a]\niolog = 'no.log'", "s.toml:4: loads.a.iolog: cannot read no.log"},
      {"[loads.a]\niolog = 'no.log'\nsize = 512", "s.toml:5: loads.a.size: the iolog decides this"},
      {"[loads.a]\n[events.e]\nslowdown = 2", "s.toml:4: events.e.at: missing"},
      {"[loads.a]\n[device]\niops = 1000\nbps = '1MB/s'", "s.toml:6: device.bps: too low"},
      {"[loads.a]\n[device]\nseek = '5ms'", R"(unknown key "seek" in [device])"},
      {"[loads.a]\n[qos]\nmin = 90\nmax = 50", "s.toml:5: qos.min"},
      {"reserve = '60%'\n[disks.b]\nreserve = '60%'\n[loads.a]", "s.toml:5: disks.b.reserve"},
  };
  for (const auto& mistake : cases) check_refused([&] { with_a_disk(mistake.first); }, mistake.second);
}

TEST_CASE("a modelled device has the rates that the scenario gives it") {
  const std::string device = "[device]\niops = 9000\nbps = '300MB/s'\nchannels = 6\n[loads.a]\n";
  CHECK(run(with_a_disk(device)).phases.at(0).total.iops == within(0.02, 9000));
  CHECK(run(with_a_disk(device + "size = '4MiB'\ndepth = 2")).phases.at(0).total.read_bps ==
        within(0.05, 300e6));
}

TEST_CASE("phases are cut where loads start and stop and where events fall") {
  const Result result = run(with_a_disk(R"(group = 'inner'
      [groups]
      inner.parent = 'outer'
      outer = {}
      [loads]
      a = { rate = 10, start = '1s', stop = '2s' }
      b = { disk = 'a', start = '3s' }
      [events]
      slow = { at = '3s', slowdown = 2 })"));
  REQUIRE(result.phases.size() == 4);
  CHECK_FALSE(result.phases[0].disks[0].latency);
  CHECK(result.phases[1].disks[0].iops == 10);
  CHECK(result.phases[2].cause == "a stops");
  CHECK(result.phases[2].disks[0].iops <= 1);
  CHECK(result.phases[3].cause == "b starts, slow");
  CHECK(result.phases[3].groups[0].iops == within(0.03, 2000));
}

TEST_CASE("a stall shows in the latency, and bursts in the share") {
  const Scenario stalled = with_a_disk("[loads.a]\n[events.e]\nat = '1s'\nstall = '2s'");
  CHECK(run(stalled).phases.at(1).disks[0].latency.value_or(Latencies()).max >= 2s);
  CHECK(run(with_a_disk("[loads.a]\nevery = '1s'\nlasts = '250ms'")).phases.at(0).total.share ==
        within(0.05, 0.25));
}

TEST_CASE("a seed replays a run, and another seed gives another") {
  Scenario scenario = with_a_disk("[loads.a]");
  const double first = run(scenario).phases.at(0).total.share;
  CHECK(run(scenario).phases.at(0).total.share == first);
  scenario.seed = 2;
  CHECK(run(scenario).phases.at(0).total.share != first);
}

TEST_CASE("a run that is too much work is refused") {
  check_refused([] { run(with_a_disk("[loads.a]"), 1000); }, "s.toml:1: duration: 1000 requests");
}

TEST_CASE("iologs of versions 2 and 3 give the same requests") {
  for (const char* text :
       {"fio version 2 iolog\r\nf add\r\nf open\r\nf read 8192 4096\r\nf wait 1500 0\r\n"
        "g write 0 512\r\nf datasync 0 0\r\nf close",
        "fio version 3 iolog\n0 f add\n0 f read 8192 4096\n\n1500 g write 0 512\n1400 f sync 0 0\n"}) {
    const sim::Trace trace = trace_of(text);
    REQUIRE(trace.size() == 3);
    CHECK(trace[0].access.offset.count() == 8192);
    CHECK(trace[0].access.length.count() == 4096);
    CHECK(trace[1].access.op == Op::write);
    CHECK(trace[1].access.offset.count() > 1U << 30);
    CHECK(trace[2].access.op == Op::flush);
    CHECK(trace[2].at == 1500us);
  }
}

TEST_CASE("a mistake in an iolog is named with its line") {
  const std::string header = "fio version 2 iolog\n";
  check_refused([] { trace_of("read,0,4096\n"); }, "io.log:1: this is not a fio iolog");
  check_refused([&] { trace_of(header + "f read 0\n"); }, "io.log:2: cannot read this line");
  check_refused([&] { trace_of(header + "f read -1 512\n"); }, "io.log:2: \"-1\" is not a number");
  check_refused([&] { trace_of(header + "f read 0 0\n"); }, "io.log:2: a length of 0");
  check_refused([&] { trace_of(header + std::string(9999, 'f')); }, "io.log:2: cannot read this line");
  check_refused([&] { trace_of(header + "f add\n"); }, "there is no request");
  check_refused([&] { trace_of(header + "f add\nf open\n", 2); },
                "io.log:3: the scenario's iologs are too long");
}

TEST_CASE("an iolog is replayed once, on time, from its load's start") {
  const TempDir dir;
  std::ofstream(dir.path() / "io.log") << "fio version 3 iolog\n0 f read 0 4096\n1500000 f write 0 8192\n";
  const Scenario scenario =
      parse("duration = '4s'\nwarmup = '2s'\n[disks.a]\n[loads.a]\niolog = 'io.log'\nstart = '1s'",
            dir.path() / "s.toml");
  const Figures total = run(scenario).phases.at(0).total;
  CHECK(total.read_bps == 0);
  CHECK(total.write_bps == 8192 / 2.0);
}

TEST_CASE("a plot of many disks has few lines, which add up to the whole") {
  std::string text = "[loads.a]\n";
  for (const char name : std::string("bcdefghij"))
    text += std::string("[disks.") + name + "]\n[loads." + name + "]\n";
  const Scenario scenario = with_a_disk(text);
  const std::vector<chart::Line> lines = plot(scenario, run(scenario)).panels.at(0).lines;
  REQUIRE(lines.size() == 7);
  CHECK(lines.back().name == "the other 4");
  double sum = 0;
  for (const chart::Line& line : lines) sum += line.points.back().y;
  CHECK(sum == within(0.03, 100));
}

}  // namespace
}  // namespace fairdisk::scenario
