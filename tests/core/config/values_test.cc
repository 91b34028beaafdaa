#include "core/config/values.h"

#include <random>

#include "core/base/sizes.h"
#include "tests/core/config/refusal.h"

namespace fairdisk::config {
namespace {

using namespace std::chrono_literals;

TEST_CASE("a size means the same however it is spelled") {
  for (const std::string text : {"10GiB", "10G", "10 GiB", "10gib", "10g", "10Gi", " 10\u00a0GiB ",
                                 "10737418240", "10737418240 B", "10240M", "10.0G", "0.009765625T"}) {
    CAPTURE(text);
    CHECK(parse_size(text) == 10 * kGiB);
  }
}

TEST_CASE("KB, MB and GB are powers of ten") {
  CHECK(parse_size("1kB") == 1000);
  CHECK(parse_size("2.3 MB") == 2'300'000);
  CHECK(parse_size("10gb") == 10'000'000'000);
}

TEST_CASE("sizes are exact up to the largest, and never wrap") {
  CHECK(parse_size("9223372036854775807") == 9223372036854775807U);
  CHECK(parse_size("7.99999999999999999999999E") == 9223372036854775807U);
  for (const char* text : {"9223372036854775808", "8EiB", "16EiB", "16777217T", "99999999999999999999999G"}) {
    check_refused([&] { parse_size(text); }, "too large");
  }
}

TEST_CASE("a size that is unclear is refused with the cause") {
  check_refused([] { parse_size("1,500M"); }, "comma");
  check_refused([] { parse_size("1.024"); }, "whole number of bytes");
  check_refused([] { parse_size("-1G"); }, "negative");
  for (const char* text : {"", ".", "G", "10 Gbit", "1e9", "0x10", "1 000", "1.2.3G", "10G\n", "50%"}) {
    check_refused([&] { parse_size(text); }, "is not a size");
  }
}

TEST_CASE("a duration needs a unit, unless it is zero") {
  for (const std::string text : {"5ms", "5 MS", "5000us", "5000\u00b5s", "0.005s", ".005 sec"}) {
    CAPTURE(text);
    CHECK(parse_duration(text) == 5ms);
  }
  CHECK(parse_duration("2m") == 2min);
  CHECK(parse_duration("1.5h") == 90min);
  CHECK(parse_duration("0") == 0s);
  check_refused([] { parse_duration("5000"); }, "has no unit; write \"5000us\"");
  check_refused([] { parse_duration("0.5"); }, "has no unit");
  check_refused([] { parse_duration("5 weeks"); }, "is not a duration");
  check_refused([] { parse_duration("9999999h"); }, "too long");
}

TEST_CASE("a percentage may have its sign") {
  for (const char* text : {"30", "30%", "30 %", "30.0%"}) CHECK(parse_percent(text) == 30);
  for (const char* text : {"nan", "inf", "%", "30%%"}) {
    check_refused([&] { parse_percent(text); }, "is not a percentage");
  }
}

TEST_CASE("printed sizes and durations parse back to the same") {
  CHECK(format_size(8 * kGiB) == "8GiB");
  CHECK(format_duration(1500us) == "1500us");
  std::mt19937_64 random(1);
  for (int round = 0; round < 2000; ++round) {
    const std::uint64_t bits = random();
    const std::uint64_t count = bits << (random() % 64) >> 1;
    CHECK(parse_size(format_size(count)) == count);
    const control::Duration span(count - count % 1000);
    CHECK(parse_duration(format_duration(span)) == span);
  }
}

TEST_CASE("a name cannot leave its directory, hide, or pass for an option") {
  for (const char* name : {"db", "db-swap", "app_data.v2", "0", "_x"}) CHECK_NOTHROW(check_name(name));
  CHECK_NOTHROW(check_name(std::string(kLongestName, 'a')));
  for (const std::string& name : std::initializer_list<std::string>{
           "", ".", "..", "../x", "a/b", "-f", "a b", "a\nb", "a\"b", "caf\u00e9", std::string("a\0b", 3),
           std::string(kLongestName + 1, 'a')}) {
    check_refused([&] { check_name(name); }, "is not a valid name");
  }
}

}  // namespace
}  // namespace fairdisk::config
