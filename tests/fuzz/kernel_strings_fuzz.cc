// The lines of io.cost.model and io.cost.qos, and hwdb entries. Each input is read as all of them.
#include <cassert>
#include <cmath>

#include "core/config/hwdb.h"
#include "core/config/limits.h"
#include "core/config/linux_strings.h"
#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

using namespace config;

constexpr control::DeviceRates kRates{4e8, 9000, 8500, 3e8, 28000, 21000, 1000};

bool within(const std::optional<double>& value, double least, double most) {
  return !value || (*value >= least && *value <= most);
}

// What was accepted is in range, and comes back from the kernel's form but for that form's rounding.
void check_model(const Model& model) {
  const Model again = parse_linux_model(format_linux_model("8:0", model.rates(kRates), KernelKeys::newest));
  assert(again.complete() && model.kind.has_value() == model.complete());
  for (const auto rate : {&Model::rbps, &Model::rseqiops, &Model::rrandiops, &Model::wbps, &Model::wseqiops,
                          &Model::wrandiops, &Model::flushiops}) {
    assert(within(model.*rate, 1, kHighestRate));
    assert(!(model.*rate) || std::abs((again.*rate).value() - *(model.*rate)) <= 0.5);
  }
}

void check_target(const control::LatencyTarget& target, const control::LatencyTarget& again) {
  assert(within(target.percentile, 1, 100) && again.latency == target.latency);
  if (!target.latency) return;
  assert(target.latency->count() > 0 && *target.latency <= kLongestLatency);
  assert(std::abs(again.percentile - target.percentile) < 0.01);
}

void check_qos(const control::Qos& qos) {
  constexpr double kLowest = kLowestVratePercent / 100;
  constexpr double kHighest = kHighestVratePercent / 100;
  const control::Qos again = parse_linux_qos(format_linux_qos("", qos));
  check_target(qos.read, again.read);
  check_target(qos.write, again.write);
  assert(within(qos.min_vrate, kLowest, qos.max_vrate.value_or(kHighest)));
  assert(within(qos.max_vrate, kLowest, kHighest));
  assert(std::abs(again.min_vrate.value_or(kLowest) - qos.min_vrate.value_or(kLowest)) < 0.0001);
  assert(std::abs(again.max_vrate.value_or(kHighest) - qos.max_vrate.value_or(kHighest)) < 0.0001);
}

void check_entry(const HwdbEntry& entry) {
  for (const std::string_view name : {"", "isolation"}) {
    const auto solution = attempt(hwdb_solution, entry, name);
    if (!solution) continue;
    check_model(solution->model);
    check_qos(solution->qos);
  }
}

void check_hwdb(std::string_view text) {
  const auto entries = attempt(parse_hwdb, text);
  if (!entries) return;
  assert(!entries->empty());
  for (const HwdbEntry& entry : *entries) check_entry(entry);
  if (const auto merged = attempt(match_hwdb, *entries, Drive{"8:0", "Acme 1", "B2"})) check_entry(*merged);
}

// Whatever a drive calls itself, the entry that is written for it is one entry, and is found for it.
void check_drive_name(std::string_view text) {
  const Drive drive{.name = std::string(text.substr(0, text.find('\0')))};
  if (drive.name.empty()) return;
  const auto entries = parse_hwdb(format_hwdb(drive, kRates, {}, KernelKeys::newest));
  assert(entries.size() == 1 && hwdb_solution(match_hwdb(entries, drive), "").model.rbps == kRates.rbps);
}

}  // namespace

void check(std::string_view bytes) {
  constexpr std::size_t kLongestDriveName = 40;  // in ATA and NVMe
  if (const auto model = attempt(parse_linux_model, bytes)) check_model(*model);
  if (const auto qos = attempt(parse_linux_qos, bytes)) check_qos(*qos);
  check_hwdb(bytes);
  check_drive_name(bytes.substr(0, kLongestDriveName));
}

std::vector<std::string> seeds() {
  return {format_linux_model("8:16", kRates, KernelKeys::newest),
          "8:16 enable=1 ctrl=auto rpct=95.00 rlat=5000 wpct=99.90 wlat=10000 min=25.00 max=400.00",
          format_linux_qos("", {}), format_hwdb({.name = "Acme 1"}, kRates, {}, KernelKeys::linux_6_1),
          "# two solutions\nblock:*:name:Acme [0-9]*:fwver:B?:*\n IOCOST_SOLUTIONS=isolation max-rate\n"
          " IOCOST_MODEL_ISOLATION=rbps=1 wbps=0\n IOCOST_QOS_ISOLATION=rpct=90 rlat=1 min=1 max=1\n\n"
          "block:*\n IOCOST_QOS_ISOLATION=wlat=60000000\n"};
}

}  // namespace fairdisk::fuzz
