// Sizes, durations, percentages, names, UUIDs and TCP addresses. Each input is read as all of them.
#include <fmt/core.h>

#include <array>
#include <cassert>
#include <cmath>
#include <filesystem>

#include "core/base/tcp_address.h"
#include "core/base/uuid.h"
#include "core/config/values.h"
#include "core/config/wording.h"
#include "tests/fuzz/target.h"

namespace fairdisk::fuzz {
namespace {

using namespace config;

// Neither case nor blanks around a value change what it means, or whether it is refused.
template <typename Parse>
auto read_any_way(Parse parse, std::string_view text) {
  const auto value = attempt(parse, text);
  assert(attempt(parse, lower_case(text)) == value);
  assert(attempt(parse, fmt::format(" {}\t", text)) == value);
  return value;
}

void check_text(std::string_view text) {
  if (const auto size = read_any_way(parse_size, text)) {
    assert(*size <= INT64_MAX && parse_size(format_size(*size)) == *size);
  }
  if (const auto span = read_any_way(parse_duration, text)) {
    assert(span->count() >= 0 && parse_duration(format_duration(*span)) == *span);
  }
  if (const auto percent = read_any_way(parse_percent, text)) {
    assert(std::isfinite(*percent) && *percent >= 0);
    assert(text.find('%') != std::string_view::npos || parse_percent(fmt::format("{} %", text)) == *percent);
  }
  if (const auto uuid = Uuid::parse(text)) assert(Uuid::parse(uuid->text()) == uuid);
}

void check_address(std::string_view text) {
  TcpAddress address;
  try {
    address = TcpAddress::parse(text);
  } catch (const UsageError&) {
    return;
  }
  assert(address.port != 0 && TcpAddress::parse(address.text()) == address);
}

void check_as_name(std::string_view text) {
  if (!attempt([&] { return check_name(text), true; })) return;
  assert(std::filesystem::path(text).filename() == text && printable(text) == text);
  assert(!text.empty() && text.size() <= kLongestName && text[0] != '.' && text[0] != '-');
  assert(text.find_first_of(" \"'\\%?#$") == std::string_view::npos);
}

// The other way round: a size is spelled from numbers, and wide arithmetic says what it must come to.
void check_spelled_size(Input input) {
  constexpr auto kEndings = std::to_array<std::string_view>({"B", "", "i", "iB"});  // the first is decimal
  const auto whole = input.take<std::uint64_t>() >> input.take<std::uint8_t>() % 64;
  const unsigned thousandths = input.take<std::uint16_t>() % 1000;
  const unsigned power = input.take<std::uint8_t>() % 6;
  const unsigned ending = input.take<std::uint8_t>() % kEndings.size();

  __uint128_t factor = 1;
  for (unsigned i = 0; i <= power; ++i) factor *= ending == 0 ? 1000 : 1024;
  const __uint128_t exact = whole * factor + thousandths * factor / 1000;
  const auto size = attempt(
      parse_size, fmt::format("{}.{:03} {}{}", whole, thousandths, "KMGTPE"[power], kEndings[ending]));
  assert(exact > INT64_MAX ? !size : size == exact);
}

}  // namespace

void check(std::string_view bytes) {
  check_text(bytes);
  check_address(bytes);
  check_as_name(bytes);
  check_spelled_size(Input(bytes));
}

std::vector<std::string> seeds() {
  return {"10GiB",     "10 gib",   "1.5T",    "4096",  "9223372036854775807 bytes",
          "7.999EiB",  "1,5 MB",   "-1",      "5ms",   "250\u00a0\u00b5s",
          "2 minutes", "2562047h", "30 %",    "0.5%",  "00010203-0405-0607-0809-0a0b0c0d0e0f",
          "db-swap.1", "10809",    "[::1]:1", "../db", "192.0.2.7:10809"};
}

}  // namespace fairdisk::fuzz
