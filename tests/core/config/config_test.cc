#include "core/config/config.h"

#include <unistd.h>

#include <cstdlib>
#include <random>

#include "core/base/sizes.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

using namespace std::chrono_literals;

constexpr std::string_view kFile = "/etc/fairdisk/tenants.toml";

constexpr std::string_view kEverything = R"(run_dir = "./run/"
reconnect = "1min"
[device]
path = "../a \"pool\"\t\\.img"
size = "20GiB"
uuid = "0F0E0D0C-0b0a-4908-8706-050403020100"
[model]
kind = "linear"
rbps = "400MiB/s"
rseqiops = 2
rrandiops = 3.5
wbps = 4
wseqiops = 5
wrandiops = 6
flushiops = 7
trimiops = 8
[qos]
rpct = 99.9
rlat = "5ms"
wpct = "90 %"
wlat = "10ms"
min = 7
max = "400%"
[nbd]
server = "nbdkit"
reconnect = "30s"
[groups.inner]
parent = "outer"
[groups.outer]
weight = 500
[disks.z]
group = "inner"
size = "8GiB"
weight = 200
[disks."a.b"]
size = "512B"
)";

// Two lines that make a valid config. What a test adds starts on line 3.
Config with(std::string_view text) {
  return parse("device.path = 'pool'\ncontrol.policy = 'none'\n" + std::string(text), kFile);
}

void check_mistake(std::string_view text, std::string_view expected) {
  check_refused([&] { with(text); }, "tenants.toml:" + std::string(expected));
}

void check_everything(const Config& config) {
  CHECK(config.run_dir.disk_socket("z") == "/etc/fairdisk/run/disks/z.sock");
  CHECK(config.device.path == "/etc/fairdisk/../a \"pool\"\t\\.img");
  CHECK(config.device.size == 20 * kGiB);
  CHECK(config.device.uuid->text() == "0f0e0d0c-0b0a-4908-8706-050403020100");
  const auto r = config.model.rates();
  CHECK(std::vector{r.rbps, r.rseqiops, r.rrandiops, r.wbps, r.wseqiops, r.wrandiops, r.flushiops,
                    r.trimiops} == std::vector<double>{400 * kMiB, 2, 3.5, 4, 5, 6, 7, 8});
  CHECK(config.qos.read.percentile == 99.9);
  CHECK(config.qos.read.latency == 5ms);
  CHECK(config.qos.write.percentile == 90);
  CHECK(config.qos.write.latency == 10ms);
  CHECK(config.qos.min_vrate == 0.07);
  CHECK(config.qos.max_vrate == 4);
  CHECK(config.policy == control::PolicyKind::iocost);
  CHECK(config.reconnect == 30s);
  REQUIRE(config.groups.size() == 2);
  CHECK(config.groups[0].weight == 500);
  CHECK(config.groups[1].parent == "outer");
  REQUIRE(config.disks.size() == 2);
  CHECK(config.disks[0].group == "inner");
  CHECK(config.disks[0].size == 8 * kGiB);
  CHECK(config.disks[0].weight == 200);
  CHECK(config.disks[1].name == "a.b");
  CHECK(config.disks[1].weight == 100);
}

TEST_CASE("every key reaches its setting") { check_everything(parse(kEverything, kFile)); }

TEST_CASE("printed settings parse back to the same, wherever they are saved") {
  check_everything(parse(to_toml(parse(kEverything, kFile)), "/elsewhere/copy.toml"));
  const std::string defaults = to_toml(with("[disks.db]\nsize = '1G'"));
  CHECK(defaults.find("[disks.db]\nsize = \"1GiB\"\nweight = 100\n") != std::string::npos);
  CHECK(to_toml(parse(defaults, kFile)) == defaults);
}

TEST_CASE("paths are absolute even when the config's own is not") {
  const Config config = parse("device.path = 'pool'\ncontrol.policy = 'none'", "conf/tenants.toml");
  CHECK(config.device.path == std::filesystem::current_path() / "conf/pool");
}

TEST_CASE("the file's run_dir comes before the environment's") {
  ::setenv("FAIRDISK_RUN_DIR", "/from/environment", 1);
  CHECK(with("").run_dir.path() == "/from/environment");
  CHECK(with("run_dir = '/from/file'").run_dir.path() == "/from/file");
  ::unsetenv("FAIRDISK_RUN_DIR");
  ::setenv("XDG_RUNTIME_DIR", "/run/user/7", 1);
  CHECK(with("").run_dir.path() == (::geteuid() == 0 ? "/run/fairdisk" : "/run/user/7/fairdisk"));
}

TEST_CASE("clients wait two minutes and devices for good, unless reconnect is set") {
  CHECK(with("").client_timeout() == 2min);
  CHECK(with("").device_timeout() == kLongestWait);
  CHECK(with("reconnect = '7s'").device_timeout() == 7s);
  CHECK(with("reconnect = 0").client_timeout() == 0s);
}

TEST_CASE("rates that the user wrote override others one by one") {
  const auto rates = with("model.wbps = 5").model.rates({.rbps = 1, .wbps = 2});
  CHECK(rates.rbps == 1);
  CHECK(rates.wbps == 5);
}

TEST_CASE("an unknown key is named, with the likely remedy") {
  check_mistake("[disks.db]\nwieght = 1", R"(4: unknown key "wieght" in [disks.db]; did you mean "weight"?)");
  check_mistake("[disk.db]", R"(3: unknown key "disk"; did you mean "disks"?)");
  check_mistake("[Device]", R"(3: unknown key "Device"; did you mean "device"?)");
  check_mistake("disks.db.parent = 'g'", R"(3: unknown key "parent" in [disks.db]; did you mean "group"?)");
  check_mistake("groups.g.colour = 1", R"(3: unknown key "colour" in [groups.g]; use "parent", "weight", )");
  check_mistake("[qos]\nrun_dir = 'x'", R"(4: unknown key "run_dir" in [qos]; move it to the top)");
  check_mistake("rlat = '1ms'", R"(3: unknown key "rlat"; it is a key of [qos])");
  check_refused([] { with("[disks.my.db]"); }, R"(needs quotes: [disks."my.db"])");
  check_mistake("[disks]\nsize = '1G'", "4: disks.size: there is no name; put it under [disks.NAME]");
}

TEST_CASE("what this version cannot do is refused, never ignored") {
  check_mistake("nbd.server = 'drect'", R"(3: nbd.server: "drect" is unknown; did you mean "direct"?)");
  check_mistake("engine.threads = 0", "3: engine.threads: 0 is out of range; use 1 to 64");
  check_mistake("model.kind = 'liner'", R"(3: model.kind: "liner" is unknown; did you mean "linear"?)");
}

TEST_CASE("a value of the wrong type is refused") {
  for (const std::string value : {"'200'", "2.0", "true", "[1]", "{}", "2020-01-01"}) {
    check_refused([&] { with("groups.g.weight = " + value); }, "of the wrong type; write a whole number");
  }
  check_mistake("[[disks]]", "3: disks: a list is of the wrong type; write a table, as [disks.NAME]");
  check_mistake("disks.db = '1G'", R"(3: disks.db: the string "1G" is of the wrong type)");
  check_mistake("run_dir = 1", "3: run_dir: 1 is of the wrong type");
}

TEST_CASE("a value out of range is refused") {
  for (const std::string weight : {"0", "-1", "10001", "4294967396"}) {
    check_mistake("groups.g.weight = " + weight,
                  "3: groups.g.weight: " + weight + " is out of range; use 1 to 10000");
  }
  for (const std::string number : {"nan", "inf", "0", "-5"}) {
    check_mistake("model.rbps = " + number, "3: model.rbps: " + number + " is out of range");
    check_mistake("qos.max = " + number, "3: qos.max: " + number + " is out of range");
  }
  check_mistake("qos.rpct = 101", "3: qos.rpct: 101 is out of range");
  check_mistake("qos.rpct = 0.95", "3: qos.rpct: 0.95 is below 1%; write a percentage, such as 95,");
  check_mistake("qos.rlat = '5m'", R"(3: qos.rlat: "5min" is out of range)");
  check_mistake("qos.rlat = 5000", R"(3: qos.rlat: "5000" has no unit)");
  check_mistake("qos.min = 200\nqos.max = 100", "3: qos.min: 200 is above qos.max, 100");
  CHECK(with("disks.db.size = '1MB'").disks[0].size == 1'000'448);
  check_mistake("disks.db.size = 512", "3: disks.db.size: 512 is too small without a unit");
  check_mistake("disks.db.size = '16EiB'", R"(3: disks.db.size: "16EiB" is too large)");
  check_mistake("device.size = '20B'", "3: device.size: 20 bytes is too small for a pool");
  check_mistake("device.uuid = '12'", R"(3: device.uuid: "12" is not a UUID)");
}

TEST_CASE("a path that would not mean what it says is refused") {
  check_mistake("run_dir = ''", R"(3: run_dir: "" is not a path)");
  check_mistake(R"(run_dir = "a\u0000b")", R"(3: run_dir: "a\x00b" is not a path)");
  check_mistake("run_dir = '~/run'", R"(3: run_dir: "~/run" would not be expanded)");
  check_mistake("[disks.'../db']", R"(3: disks: "../db" is not a valid name)");
}

TEST_CASE("a missing key is reported at its table") {
  check_mistake("\n[disks.db]\nweight = 1", "4: disks.db.size: missing");
  check_refused([] { parse("", kFile); }, "tenants.toml: device.path: missing");
  check_mistake("\n[model]\nkind = 'plugin'", "4: model.plugin: missing");
}

TEST_CASE("any part of the model may be left to be measured") {
  const Model model = parse("device.path = 'p'\n[model]\nrbps = 1", kFile).model;
  CHECK((model.rbps == 1 && !model.kind && !model.complete()));
  CHECK(with("model.kind = 'caps'").model.kind == ModelKind::caps);
}

TEST_CASE("naming a plugin chooses it, and no other kind takes its keys") {
  const Model model = parse(to_toml(with("[model]\nplugin = 'm.so'\nargument = 'a b'")), kFile).model;
  CHECK((model.kind == ModelKind::plugin && model.plugin == "/etc/fairdisk/m.so" && model.argument == "a b"));
  check_mistake("model.kind = 'caps'\nmodel.plugin = 'm.so'", "4: model.plugin: this is only for kind");
  check_mistake("model.argument = '1'", "3: model.argument: this is only for kind");
}

TEST_CASE("groups must form a tree whose names are distinct from the disks'") {
  check_mistake("[groups.work]\n[disks.db]\nsize = '1G'\ngroup = 'wrok'",
                R"(6: disks.db.group: there is no group "wrok"; did you mean "work"?)");
  check_mistake("groups.work.parent = 'all'",
                R"(3: groups.work.parent: there is no group "all"; add [groups.all])");
  check_mistake("groups.a.parent = 'a'", "3: groups.a.parent: the groups are circular (a -> a)");
  check_mistake("groups.a.parent = 'b'\ngroups.b.parent = 'c'\ngroups.c.parent = 'b'",
                "4: groups.b.parent: the groups are circular (b -> c -> b)");
  check_mistake("[groups.db]\n[disks.db]\nsize = '1G'", "4: disks.db: a group has the same name");
}

TEST_CASE("groups come after their parents, at any depth") {
  constexpr int kDepth = 31;
  std::string text;
  for (int i = kDepth; i > 0; --i) {
    text += "[groups.g" + std::to_string(i) + "]\nparent = 'g" + std::to_string(i - 1) + "'\n";
  }
  const Config config = with(text + "[groups.g0]");
  REQUIRE(config.groups.size() == kDepth + 1);
  for (int i = 1; i <= kDepth; ++i) CHECK(config.groups[i].parent == config.groups[i - 1].name);
}

TEST_CASE("a caller can blame a setting's line") {
  const std::string message = parse(kEverything, kFile).source.mistake("disks.z.size", "does not fit").what();
  CHECK(message == "/etc/fairdisk/tenants.toml:33: disks.z.size: does not fit");
}

TEST_CASE("bad syntax is shown with its line and a remedy") {
  check_mistake("disks.db.size = 8GiB",
                "3: cannot read `disks.db.size = 8GiB`; write numbers in plain digits");
  check_refused([] { with("run_dir = \u201crun\u201d"); }, "curly quotes");
  check_refused([] { with("```toml"); }, "Markdown");
  check_mistake("device.path = 'x'",
                "3: cannot read `device.path = 'x'`; write each key and table only once");
}

TEST_CASE("a file that is no config is refused") {
  check_refused([] { load("/nonexistent/tenants.toml"); }, "/nonexistent/tenants.toml: No such file");
  check_refused([] { load("/"); }, "Is a directory");
  check_refused([] { load("/dev/zero"); }, "too large for a config");
}

TEST_CASE("a damaged config is refused, or else prints as one that parses") {
  constexpr std::string_view kNoise = "[]{}.,=\"'\\#\n -_0919eE:x\xc3";
  std::mt19937 random(1);
  for (int round = 0; round < 5000; ++round) {
    std::string text(kEverything);
    for (int edit = 0; edit <= round % 3; ++edit) {
      const char noise = kNoise[random() % kNoise.size()];
      const std::size_t place = random() % text.size();
      text.replace(place, random() % 3, 1, noise);
    }
    CAPTURE(text);
    std::string printed;
    try {
      printed = to_toml(parse(text, kFile));
    } catch (const UsageError&) {
      continue;
    }
    CHECK(to_toml(parse(printed, kFile)) == printed);
  }
}

}  // namespace
}  // namespace fairdisk::config
