#include "core/control/streams.h"

#include <doctest/doctest.h>

#include <algorithm>
#include <random>
#include <vector>

#include "core/control/cost_model.h"

namespace fairdisk::control {
namespace {

constexpr std::size_t kRequests = 4000;

double sequential_part(const std::vector<std::uint64_t>& pages) {
  Streams streams;
  const auto is_sequential = [&](std::uint64_t page) {
    return streams.is_sequential(Op::read, kPage * page, kPage);
  };
  return static_cast<double>(std::ranges::count_if(pages, is_sequential)) / static_cast<double>(pages.size());
}

template <typename Page>
std::vector<std::uint64_t> pages_by(Page page) {
  std::vector<std::uint64_t> pages;
  pages.reserve(kRequests);
  for (std::uint64_t i = 0; i < kRequests; ++i) pages.push_back(page(i));
  return pages;
}

TEST_CASE("several streams on one disk are all sequential") {
  CHECK(sequential_part(pages_by([](std::uint64_t i) { return (i % 8 << 20) + i / 8; })) > 0.99);
}

TEST_CASE("a stream that threads have reordered is still sequential") {
  std::vector<std::uint64_t> pages = pages_by([](std::uint64_t i) { return i; });
  std::mt19937 random(1);
  for (auto batch = pages.begin(); batch != pages.end(); batch += 8) std::shuffle(batch, batch + 8, random);
  CHECK(sequential_part(pages) > 0.98);
}

TEST_CASE("random requests between a stream's do not hide it") {
  std::mt19937 random(1);
  const auto page = [&](std::uint64_t i) -> std::uint64_t {
    return i < 2 ? i : i % 40 == 0 ? 1 + i / 40 : random();
  };
  CHECK(sequential_part(pages_by(page)) == doctest::Approx(1.0 / 40).epsilon(0.001));
}

TEST_CASE("strides, repeats and nearby random requests are not sequential") {
  std::mt19937 random(1);
  CHECK(sequential_part(pages_by([](std::uint64_t i) { return 2 * i; })) == 0);
  CHECK(sequential_part(pages_by([](std::uint64_t) { return 7; })) == 0);
  CHECK(sequential_part(pages_by([&](std::uint64_t) { return random() % 4096; })) < 0.1);
}

TEST_CASE("a write does not continue a read") {
  Streams streams;
  streams.is_sequential(Op::read, Bytes(0), kPage);
  CHECK_FALSE(streams.is_sequential(Op::write, kPage, kPage));
  CHECK(streams.is_sequential(Op::read, kPage, kPage));
}

}  // namespace
}  // namespace fairdisk::control
