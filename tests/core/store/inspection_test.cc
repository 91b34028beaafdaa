#include "core/store/inspection.h"

#include <doctest/doctest.h>

#include <functional>

#include "tests/core/store/memory_device.h"

namespace fairdisk::store {
namespace {

using Part = Piece::State;
using States = std::vector<Part>;

States states_of(const Inspection& found, std::string_view disk) {
  States states;
  for (const Piece& piece : found.pieces.at(found.label->find(disk)->uuid)) states.push_back(piece.state);
  return states;
}

// Lets a daemon act before each read of the zero map.
class Watched : public MemoryDevice {
 public:
  Watched(Medium& medium, std::function<void()> act) : MemoryDevice(medium), act_(std::move(act)) {}

  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    if (offset == kHeadGranules * kGranule) act_();
    MemoryDevice::read(offset, into);
  }

 private:
  std::function<void()> act_;
};

TEST_CASE("without the zero map, only the unscrubbed disks are in doubt") {
  Medium medium(2 * kMinPoolSize);
  medium.fast_zeroing = kMiB;
  Pool pool = format_on(medium);
  pool.apply({{{"clean", kMiB}}});
  pool.apply({{{"new", 3 * kMiB}}});
  CHECK(states_of(inspect(MemoryDevice(medium)), "new") == States{Part::kData, Part::kZeros});

  medium.bad_sector = kHeadGranules * kGranule;
  const Inspection found = inspect(MemoryDevice(medium));
  CHECK(states_of(found, "clean") == States{Part::kData});
  CHECK(states_of(found, "new") == States{Part::kUnknown});
  CHECK(found.refusal.find("zero map") != std::string::npos);
}

TEST_CASE("a label is not shown with the zero map of a later one") {
  Medium medium(kMinPoolSize);
  medium.fast_zeroing = 0;
  Pool pool = format_on(medium);
  pool.apply({{{"first", kMiB}}});
  const Uuid first = pool.label().disks[0].uuid;
  const Inspection found = inspect(Watched(medium, [&] {
    pool.remove_disk(first);
    pool.apply({{{"second", kMiB}}});
  }));
  CHECK(found.label == pool.label());
  CHECK(found.refusal.empty());
}

TEST_CASE("labels that never hold still are reported") {
  Medium medium(kMinPoolSize);
  Pool pool = format_on(medium);
  const Watched device(medium, [&] { pool.apply({.profile = Attributes{{"key", Uuid::random().text()}}}); });
  CHECK(inspect(device).refusal.find("differ each time") != std::string::npos);
}

}  // namespace
}  // namespace fairdisk::store
