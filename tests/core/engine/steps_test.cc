#include "core/engine/issue/steps.h"

#include <doctest/doctest.h>
#include <fmt/core.h>

#include <array>
#include <string>

namespace fairdisk::engine {
namespace {

using control::Op;

constexpr Capabilities kAble{4096, true, true};
constexpr Capabilities kPlain{4096, false, false};

// In KiB.
std::string steps_of(const Command& command, const Capabilities& device, ScrubMap scrub = {}) {
  constexpr std::array kNames{"done",  "blank",       "scrub", "read", "write", "fetch",
                              "patch", "write_zeros", "zero",  "trim", "flush"};
  std::string text;
  for (Progress progress(command, device);;) {
    const Step step = progress.next(device, scrub);
    if (step.kind == Step::Kind::done) return text;
    if (step.kind == Step::Kind::scrub) scrub.set(step.offset / store::kGranule, ScrubMap::State::clean);
    text += fmt::format("{}{} {}+{}", text.empty() ? "" : ", ", kNames[static_cast<std::size_t>(step.kind)],
                        step.offset / kKiB, step.length / kKiB);
    progress.advance(step);
  }
}

}  // namespace

TEST_CASE("aligned commands and all reads take one step") {
  CHECK(steps_of({Op::write, true, 4096, 8192}, kAble) == "write 4+8");
  CHECK(steps_of({Op::read, false, 4095, 2}, kAble) == "read 0+8");
  CHECK(steps_of({Op::flush}, kAble) == "flush 0+0");
}

TEST_CASE("the partial sectors of writes and zeroes are fetched and patched") {
  CHECK(steps_of({Op::write, false, 100, 8900}, kAble) ==
        "fetch 0+4, patch 0+4, write 4+4, fetch 8+4, patch 8+4");
  CHECK(steps_of({Op::zero, false, 0, 4097}, kAble) == "zero 0+4, fetch 4+4, patch 4+4");
}

TEST_CASE("a trim shrinks to whole sectors, or to nothing") {
  CHECK(steps_of({Op::trim, false, 1, 9000}, kAble) == "trim 4+4");
  CHECK(steps_of({Op::trim, false, 1, 4096}, kAble).empty());
  CHECK(steps_of({Op::trim, false, 0, 4096}, kPlain).empty());
}

TEST_CASE("zeros are written in bounded steps where the device cannot make them, and FUA flushes after") {
  CHECK(steps_of({Op::zero, true, 0, kMiB + 4096}, kPlain) ==
        "write_zeros 0+1024, write_zeros 1024+4, flush 0+0");
}

TEST_CASE("only writes make unscrubbed granules go to the device") {
  const ScrubMap scrub({false, true, true, false});
  CHECK(steps_of({Op::read, false, kMiB - 4096, 8192}, kAble, scrub) == "read 1020+4, blank 1024+4");
  CHECK(steps_of({Op::zero, false, 0, 4 * kMiB}, kAble, scrub) ==
        "zero 0+1024, blank 1024+2048, zero 3072+1024");
  CHECK(steps_of({Op::write, false, kMiB - 4096, 8192}, kAble, scrub) ==
        "write 1020+4, scrub 1024+1024, write 1024+4");
}

TEST_CASE("a range whose end overflows is refused") {
  CHECK(refusal({Op::read, false, 4096, ~std::uint64_t{0}}, kMiB) == EINVAL);
  CHECK(refusal({Op::write, false, ~std::uint64_t{0}, 2}, kMiB) == ENOSPC);
  CHECK(refusal({Op::write, false, kMiB - 1, 1}, kMiB) == 0);
}

}  // namespace fairdisk::engine
