// How much of the issue thread one disk can take before the others have their turn.
#include <doctest/doctest.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <utility>

#include "core/base/mapping.h"
#include "core/engine/source.h"
#include "tests/core/engine/rig.h"

namespace fairdisk::engine {
namespace {

struct TurnTally {
  std::uint64_t this_turn = 0;  // the issue thread's own
  std::atomic<std::uint64_t> most_in_a_turn = 0;
  std::array<std::atomic<int>, 4> answered{};
};

// Always has another read of 1 MiB, which is answered at once if the space is unscrubbed.
class EndlessReader final : public Source {
 public:
  EndlessReader(TurnTally& tally, std::size_t index) : tally_(tally), index_(index) {}

  std::uint32_t slots() const override { return kSlots; }
  std::uint32_t window() const override { return kSlots; }
  void open(Listener& listener) override { listener.commands_wait(); }

  std::optional<Arrival> take() override {
    if (std::exchange(waiting_, true)) return std::nullopt;
    tally_.most_in_a_turn = std::max(tally_.most_in_a_turn.load(), ++tally_.this_turn);
    return Arrival{.command = {.offset = 4 * kMiB, .length = kMiB}, .data = buffer_.data()};
  }
  void answer(std::uint32_t /*slot*/, int /*error*/) override {
    waiting_ = false;
    ++tally_.answered.at(index_);
  }
  bool arm() override {
    tally_.this_turn = 0;
    return waiting_;
  }

  void disarm() override {}
  bool gone() const override { return false; }
  std::array<int, 2> sockets() const override { return {-1, -1}; }
  void close() override {}
  bool quiet() const override { return true; }

 private:
  static constexpr std::uint32_t kSlots = 48;

  TurnTally& tally_;
  std::size_t index_;
  Mapping buffer_ = Mapping::anonymous(kMiB);
  bool waiting_ = false;
};

}  // namespace

TEST_CASE(
    "reads of unscrubbed space get one short turn for all of a disk's connections, which take it in turn") {
  TurnTally tally;
  Rig rig({.iops = 10, .fast_zeroing = false});  // too slow for the scrub to get there
  for (std::size_t index = 0; index < tally.answered.size(); ++index) {
    rig.engine().attach(rig.uuid("a"), {},
                        [&](store::Ring& /*ring*/) { return std::make_unique<EndlessReader>(tally, index); });
  }
  CHECK(eventually(
      [&] { return std::ranges::all_of(tally.answered, [](auto& count) { return count > 50; }); }));
  CHECK(tally.most_in_a_turn <= tally.answered.size());
}

}  // namespace fairdisk::engine
