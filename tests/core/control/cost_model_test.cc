#include "core/control/cost_model.h"

#include <doctest/doctest.h>

namespace fairdisk::control {
namespace {

// Figure 6 of the IOCost paper.
constexpr DeviceRates kPapersSsd{488636629, 8932, 8518, 427891549, 28755, 21940};

doctest::Approx us(double microseconds) { return doctest::Approx(microseconds * 1000).epsilon(0.005); }

TEST_CASE("the linear model is a base cost plus a cost for each byte") {
  const auto model = linear_model(kPapersSsd);
  CHECK(model->cost({}).count() == us(1e6 / 8518));
  CHECK(model->cost({.sequential = true}).count() == us(1e6 / 8932));
  CHECK(model->cost({.op = Op::write}).count() == us(1e6 / 21940));
  CHECK(model->cost({.op = Op::write, .sequential = true}).count() == us(1e6 / 28755));
  CHECK(model->cost({.length = kPage * 8}).count() == us(176));
  CHECK(model->cost({.length = kPage * 32}).count() == us(377));
}

TEST_CASE("a request costs at least a page, and at least its bytes") {
  DeviceRates rates = kPapersSsd;
  CHECK(linear_model(rates)->cost({.length = Bytes(1)}) == linear_model(rates)->cost({}));
  rates.rrandiops = 1e9;
  CHECK(linear_model(rates)->cost({}).count() == us(4096e6 / rates.rbps));
}

TEST_CASE("commands cost what the model says, and something where it says nothing") {
  DeviceRates rates = kPapersSsd;
  for (const Op op : {Op::flush, Op::trim, Op::zero}) {
    CHECK(linear_model(rates)->cost({.op = op}) > linear_model(rates)->cost({.op = Op::write}));
  }
  rates.flushiops = 1000;
  rates.trimiops = 500;
  const auto model = linear_model(rates);
  CHECK(model->cost({.op = Op::flush}).count() == us(1000));
  CHECK(model->cost({.op = Op::write, .fua = true}).count() == us(1000 + 1e6 / 21940));
  CHECK(model->cost({.op = Op::trim, .length = kLargestTrim}).count() == us(2000));
  CHECK(model->cost({.op = Op::zero, .length = kLargestTrim * 3}).count() == us(6000));
}

TEST_CASE("on a drive that zeroes block by block, a large trim costs by the byte") {
  DeviceRates rates = kPapersSsd;
  rates.trimiops = 5000;
  rates.zerobps = 100e6;
  const auto cost = [&](Bytes length) {
    return linear_model(rates)->cost({.op = Op::trim, .length = length});
  };
  CHECK(cost(kLargestTrim).count() > 500 * cost(Bytes(65536)).count());
}

TEST_CASE("the caps model charges for whichever cap a request uses more of") {
  const auto model = caps_model({125e6, 3000, 3000, 125e6, 3000, 3000});
  CHECK(model->cost({}).count() == us(1e6 / 3000));
  CHECK(model->cost({.length = kPage * 8}).count() == us(1e6 / 3000));
  CHECK(model->cost({.length = kPage * 64}).count() == us(262144.0 / 125));
}

}  // namespace
}  // namespace fairdisk::control
