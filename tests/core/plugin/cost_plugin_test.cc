#include "core/plugin/cost_plugin.h"

#include "tests/core/config/refusal.h"

namespace fairdisk::plugin {
namespace {

using config::check_refused;
using control::Bytes;
using control::Op;

constexpr control::DeviceRates kRates{1e9, 1e4, 1e4, 1e9, 1e4, 1e3};

auto load(const std::string& name, const std::string& argument = "") {
  return load_cost_model(std::filesystem::path(PLUGINS) / name, argument, kRates);
}

TEST_CASE("the example gets its argument, the rates and each request's features") {
  const auto model = load_cost_model(EXAMPLE, "64", kRates);
  CHECK(model->cost({.op = Op::write, .length = Bytes(65536)}).count() == doctest::Approx(65536));
  CHECK(model->cost({.op = Op::write}).count() == doctest::Approx(1e6 + 4096));
  for (const control::Features& plain : {control::Features{.op = Op::read},
                                         {.op = Op::flush},
                                         {.op = Op::write, .sequential = true},
                                         {.op = Op::write, .fua = true}}) {
    CHECK(model->cost(plain).count() == control::linear_model(kRates)->cost(plain).count());
  }
}

TEST_CASE("two instances of a plugin keep apart, and either can go first") {
  auto first = load("plain.so", "1000");
  const auto second = load("plain.so", "2000");
  CHECK(first->cost({}).count() == 1000);
  first.reset();
  CHECK(second->cost({}).count() == 2000);
}

TEST_CASE("absurd costs are clamped") {
  for (const char* low : {"0", "-5", "-inf"})
    CHECK(load("plain.so", low)->cost({}).count() == kLeastCost.count());
  for (const char* high : {"1e30", "inf"})
    CHECK(load("plain.so", high)->cost({}).count() == kGreatestCost.count());
  CHECK(load("plain.so", "nan")->cost({}).count() == doctest::Approx(1e5));
}

TEST_CASE("a plugin that cannot work is refused with the reason") {
  check_refused([] { load("absent.so"); }, "absent.so cannot be loaded: No such file");
  check_refused([] { load("."); }, "not a regular file");
  check_refused([] { load("cmake_install.cmake"); }, "cc -shared -fPIC");
  check_refused([] { load("no_symbol.so"); }, "has no symbol fairdisk_cost_model");
  check_refused([] { load("wrong_version.so"); },
                "version 99 of the interface, and this fairdisk has version 1");
  check_refused([] { load("too_small.so"); }, "gives its size as 8");
  check_refused([] { load("no_cost.so"); }, "has no cost function");
  check_refused([] { load_cost_model(EXAMPLE, "wide", kRates); },
                "did not start: \"wide\" is not a stripe's size");
}

}  // namespace
}  // namespace fairdisk::plugin
