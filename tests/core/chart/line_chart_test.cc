#include "core/chart/line_chart.h"

#include <doctest/doctest.h>

#include <cmath>

namespace fairdisk::chart {
namespace {

using Values = std::vector<double>;

TEST_CASE("an axis holds its values between round numbers") {
  CHECK(Axis(Scale::linear, Values{20, 137}).ticks() == Values{0, 20, 40, 60, 80, 100, 120, 140});
  CHECK(Axis(Scale::linear, Values{0, 0}).ticks().back() == 1);
  const Axis logarithmic(Scale::logarithmic, Values{0, 3, 17});
  CHECK(logarithmic.ticks() == Values{2, 5, 10, 20});
  CHECK(logarithmic.fraction(std::sqrt(40)) == doctest::Approx(0.5));
  CHECK(Axis(Scale::logarithmic, Values{3, 7000}).ticks() == Values{1, 10, 100, 1000, 10000});
}

TEST_CASE("points that cannot be shown are left out") {
  const Line line{"a", {{1, 0}, {2, NAN}, {INFINITY, 1}, {3, 5}}};
  const std::string svg = to_svg({.panels = {{"", Scale::logarithmic, {line}}, {}}});
  CHECK(svg.find("<circle") == svg.rfind("<circle"));
  CHECK((svg.find("nan") == std::string::npos && svg.find("inf") == std::string::npos));
}

TEST_CASE("text stays text, whatever bytes it holds") {
  const std::string svg = to_svg({.title = "</text>&\x01\u00e9\xff\xed\xa0\x80"});
  CHECK(svg.find("&#60;/text&#62;&#38;\\x01\u00e9\ufffd\ufffd\ufffd\ufffd<") != std::string::npos);
}

}  // namespace
}  // namespace fairdisk::chart
