#include "core/config/linux_strings.h"

#include <random>

#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

using namespace std::chrono_literals;

const std::string kRates =
    "rbps=488636629 rseqiops=8932 rrandiops=8518 wbps=427891549 wseqiops=28755 wrandiops=21940";
const std::string kModel = "8:16 ctrl=user model=linear " + kRates;
const std::string kQos =
    "8:16 enable=1 ctrl=user rpct=99.90 rlat=75000 wpct=90.00 wlat=150000 min=50.25 max=150.00";

Config with_lines(const std::string& text) { return parse("device.path = 'pool'\n" + text, "t.toml"); }

TEST_CASE("the kernel's lines are read, and written back the same") {
  const Model model = parse_linux_model(kModel + "\n");
  CHECK((model.kind == ModelKind::linear && model.rbps == 488636629 && model.wrandiops == 21940));
  CHECK(format_linux_model("8:16", model.rates(), KernelKeys::newest) == kModel);

  const control::Qos qos = parse_linux_qos(kQos);
  CHECK((qos.read.latency == 75ms && qos.read.percentile == 99.9 && qos.max_vrate == 1.5));
  CHECK(format_linux_qos("8:16", qos) == kQos);
  CHECK(format_linux_qos("8:16", parse_linux_qos(format_linux_qos("", qos))) == kQos);
}

TEST_CASE("zeros and the kernel's own defaults set nothing") {
  const Model model = parse_linux_model("ctrl=auto rbps=0 wbps=5 flushiops=0");
  CHECK((!model.rbps && model.wbps == 5 && !model.flushiops && !model.kind));
  const control::Qos qos =
      parse_linux_qos("8:0 enable=0 ctrl=auto rpct=0.00 rlat=250000 wpct=95.00 wlat=0 min=1.00 max=10000.00");
  CHECK((!qos.read.latency && qos.read.percentile == 95 && !qos.write.latency && !qos.min_vrate &&
         !qos.max_vrate));
}

TEST_CASE("only the keys of Linux 6.1 are printed unless more are asked for, and in its ranges") {
  const control::DeviceRates rates{1e30, 0.2, 2.6, 4, 5, 6, 7, 8};
  const std::string six = "rbps=1000000000000000 rseqiops=1 rrandiops=3 wbps=4 wseqiops=5 wrandiops=6";
  CHECK(linux_model_values(rates, KernelKeys::linux_6_1) == six);
  CHECK(linux_model_values(rates, KernelKeys::newest) == six + " flushiops=7");
  CHECK(linux_qos_values({.read = {.measured = 1500ns}, .min_vrate = 1e-4, .max_vrate = 1e4}) ==
        "rpct=95.00 rlat=2 wpct=0.00 wlat=0 min=1.00 max=10000.00");
}

TEST_CASE("a line can stand for a table, or in one, where single keys override it in any order") {
  const Config whole = with_lines("model = '" + kModel + "'\nqos = '" + kQos + "'");
  CHECK((whole.model.complete() && whole.qos.write.latency == 150ms));
  CHECK(to_toml(parse(to_toml(whole), "t.toml")) == to_toml(whole));

  const Config mixed = with_lines("[model]\nrbps = 1\nlinux = '" + kModel +
                                  "'\nkind = 'caps'\n[qos]\nrpct = 95\nlinux = '" + kQos + "'");
  CHECK((mixed.model.rbps == 1 && mixed.model.rseqiops == 8932 && mixed.model.kind == ModelKind::caps));
  CHECK((mixed.qos.read.percentile == 95 && mixed.qos.write.percentile == 90));
}

TEST_CASE("a mistake in a line is told with its place and a remedy") {
  const auto check = [](const std::string& text, std::string_view expected) {
    check_refused([&] { with_lines(text); }, expected);
  };
  check("model = 'rpbs=1'", R"(t.toml:2: model.linux: unknown key "rpbs"; did you mean "rbps"?)");
  check("model = 'model=bpf'", R"(model="bpf" is unknown; use "linear")");
  check("model = '8:0 rbps=1 8:16 rbps=2'", "keep only one device's line");
  check("model = 'rbps = 1'", "no spaces around the =");
  check("[qos]\nlinux = ''", "t.toml:3: qos.linux: there is no key=value");
  check("qos = 'rlat=5ms'", "write microseconds in digits");
  for (const std::string value : {"-1", "nan", "inf", "", "1e3"})
    check("qos = 'max=" + value + "'", "not a plain number");
  check("qos = 'rpct=101'", "out of range; use 1 to 100,");
  check("qos = 'min=90 max=80'", "min=90 is above max=80");
  check("[qos]\nlinux = 'min=90'\nmax = 80", "t.toml:3: qos.min: 90 is above qos.max");
  check_refused([] { parse("[device]\nqos = 'min=5'", "t.toml"); }, "write it under [qos] as linux");
}

TEST_CASE("a damaged line is refused, or else prints as a config that parses") {
  constexpr std::string_view kNoise = " =.:-09ex\t";
  std::mt19937 random(1);
  for (int round = 0; round < 2000; ++round) {
    std::string line = round % 2 == 0 ? kModel : kQos;
    const std::size_t place = random() % line.size();
    const char noise = kNoise[random() % kNoise.size()];
    line.replace(place, random() % 4, 1 + round % 3, noise);
    CAPTURE(line);
    std::string printed;
    try {
      printed = to_toml(with_lines((round % 2 == 0 ? "model.linux = '" : "qos.linux = '") + line + "'"));
    } catch (const UsageError&) {
      continue;
    }
    CHECK(to_toml(parse(printed, "t.toml")) == printed);
  }
}

}  // namespace
}  // namespace fairdisk::config
