#include "core/config/hwdb.h"

#include <fstream>
#include <random>

#include "tests/core/base/temp_dir.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

using namespace std::chrono_literals;

const std::string kFirst = R"(# A comment
block:*:name:Acme SSD 1*:fwrev:*:
  IOCOST_SOLUTIONS=isolated-bandwidth naive
  IOCOST_MODEL_ISOLATED_BANDWIDTH=rbps=1 rseqiops=2 rrandiops=3 wbps=4 wseqiops=5 wrandiops=6
  IOCOST_QOS_ISOLATED_BANDWIDTH=rpct=0.00 rlat=800 wpct=0.00 wlat=900 min=100.00 max=100.00
  IOCOST_MODEL_NAIVE=rbps=10 rseqiops=20 rrandiops=30 wbps=40 wseqiops=50 wrandiops=60
  IOCOST_QOS_NAIVE=rpct=99.00 rlat=800 wpct=99.00 wlat=900 min=75.00 max=100.00
)";
const std::string kAll = kFirst + R"(
block:*:name:Acme SSD 100:fwver:B2:
 IOCOST_MODEL_NAIVE=rbps=11

usb:v1234*
 ID_VENDOR_FROM_DATABASE=Acme

block::name:Other:*
block::name:Third:*
 IOCOST_SOLUTIONS=best
 IOCOST_MODEL_BEST=rbps=7
 IOCOST_QOS_BEST=max=70
)";

Config with_hwdb(const std::string& text, const std::string& keys = "") {
  return parse("device.path = '/nonexistent/pool'\n[hwdb]\ntext = '''\n" + text + "'''\n" + keys, "t.toml");
}

TEST_CASE("the solution is the one named, or else naive, or else the first") {
  const Config naive = with_hwdb(kFirst);
  CHECK((naive.model.rbps == 10 && naive.qos.read.latency == 800us && naive.qos.min_vrate == 0.75));
  const Config named = with_hwdb(kFirst, "solution = 'isolated-bandwidth'");
  CHECK((named.model.rbps == 1 && !named.qos.read.latency && named.qos.min_vrate == 1));
  CHECK(with_hwdb(kAll, "name = 'Third'").model.rbps == 7);
}

TEST_CASE("among several entries the drive's name and firmware choose, and later ones win") {
  CHECK(with_hwdb(kAll, "name = 'Acme SSD 100'").model.rbps == 10);
  const Config newer = with_hwdb(kAll, "name = 'Acme SSD 100'\nfirmware = 'B2'");
  CHECK((newer.model.rbps == 11 && newer.qos.min_vrate == 0.75));
  check_refused([] { with_hwdb(kAll); }, "set hwdb.name");
  check_refused([] { with_hwdb(kFirst, "name = 'Other'"); }, R"(no entry is for the drive "Other")");
}

TEST_CASE("single keys come before Linux's lines, and those before an entry") {
  const Model model = with_hwdb(kFirst, "[model]\nlinux = 'rbps=8 wbps=8'\nwbps = 9").model;
  CHECK((model.rbps == 8 && model.wbps == 9 && model.rseqiops == 20));
}

TEST_CASE("entries can come from a file beside the config, whose line a mistake names") {
  const TempDir dir;
  const auto read = [&] { return parse("device.path = 'pool'\nhwdb = 'a.hwdb'", dir.path() / "t.toml"); };
  check_refused(read, "t.toml:2: hwdb.file: cannot read the hwdb file");
  std::ofstream(dir.path() / "a.hwdb") << kFirst;
  CHECK(read().model.rbps == 10);
  std::ofstream(dir.path() / "a.hwdb") << kFirst << " IOCOST_QOS_NAIVE=rpt=1";
  check_refused(read, R"(a.hwdb: line 8: IOCOST_QOS_NAIVE: unknown key "rpt")");
}

TEST_CASE("an entry that cannot be used is refused") {
  check_refused([] { with_hwdb(kFirst, "solution = 'niave'"); }, R"(did you mean "naive"?)");
  check_refused([] { with_hwdb(kFirst, "file = 'x'"); }, "t.toml:2: hwdb: give either file or text");
  check_refused([] { with_hwdb("# nothing\n"); }, "no iocost entry");
  check_refused([] { with_hwdb("IOCOST_SOLUTIONS=a\n"); }, R"(no "IOCOST_MODEL_A")");
  check_refused([] { with_hwdb("IOCOST_MODEL_A=rbps=1\n"); }, "lists no IOCOST_SOLUTIONS");
  check_refused([] { with_hwdb(kFirst + "wbps=1\n"); }, "line 8: \"wbps=1\" is neither");
}

TEST_CASE("a printed entry matches its drive, whatever the name holds") {
  const Drive drive{.name = "A [b]* #1\n\\", .firmware = "7"};
  const std::string text =
      format_hwdb(drive, {1, 2, 3, 4, 5, 6}, {.read = {.measured = 5ms}}, KernelKeys::linux_6_1);
  const HwdbSolution solution = hwdb_solution(match_hwdb(parse_hwdb(text), drive), "");
  CHECK((solution.model.wrandiops == 6 && solution.qos.read.latency == 5ms));
}

TEST_CASE("damaged entries are read or refused, and nothing worse") {
  constexpr std::string_view kNoise = " =:#*[\\\n0A\xff";
  std::mt19937 random(1);
  int refused = 0;
  for (int round = 0; round < 2000; ++round) {
    std::string text = kAll;
    const std::size_t place = random() % text.size();
    const char noise = kNoise[random() % kNoise.size()];
    text.replace(place, random() % 20, 1, noise);
    try {
      hwdb_solution(match_hwdb(parse_hwdb(text), {.name = "Acme SSD 100"}), "");
    } catch (const UsageError&) {
      ++refused;
    }
  }
  CHECK((refused > 0 && refused < 2000));
}

}  // namespace
}  // namespace fairdisk::config
