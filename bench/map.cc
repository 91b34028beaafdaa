// What a block map's size costs: the time to take a snapshot, and memory. The engine is the real one. The
// device is simulated by a sparse file in memory, and each disk's map is filled without writing its data.
#include <fmt/core.h>
#include <malloc.h>
#include <sys/mman.h>

#include <algorithm>
#include <chrono>
#include <thread>

#include "core/base/error.h"
#include "core/base/fd.h"
#include "core/control/cost_model.h"
#include "core/engine/engine.h"
#include "core/store/map/sizing.h"
#include "core/store/map/tree_writer.h"
#include "core/store/map_reader.h"
#include "core/store/pool.h"

namespace fairdisk::bench {
namespace {

using namespace std::chrono_literals;

class SparseDevice final : public store::Device {
 public:
  explicit SparseDevice(const Fd& file) : traits_{.path = "(memory)", .fd = file.get(), .is_block = true} {}

  const store::DeviceTraits& traits() const override { return traits_; }
  std::uint64_t size() const override { return ::lseek(traits_.fd, 0, SEEK_END); }
  void read(std::uint64_t offset, std::span<std::byte> into) const override {
    if (::pread(traits_.fd, into.data(), into.size(), static_cast<off_t>(offset)) < 0)
      throw SystemError("read");
  }
  void write(std::uint64_t offset, std::span<const std::byte> from) override {
    if (::pwrite(traits_.fd, from.data(), from.size(), static_cast<off_t>(offset)) < 0)
      throw SystemError("write");
  }
  void flush() override {}
  void probe_zeroing(std::uint64_t /*offset*/) override {}
  std::uint64_t claim(std::uint64_t /*offset*/, std::uint64_t length, Deadline /*deadline*/) override {
    return length;
  }

 private:
  store::DeviceTraits traits_;
};

// As a disk that has been written in order, in pieces of this many blocks that each lie apart.
void fill_map(store::Pool& pool, SparseDevice device, std::uint64_t size, std::uint32_t piece) {
  const Uuid uuid = pool.label().maps.front().uuid;
  const std::uint64_t blocks = size / store::kBlock;
  const store::MapState state = pool.change_map(uuid, {.extension = {{blocks, blocks}}}).value();
  store::PageCache cache;
  store::BlockMap map(cache, {}, {});
  store::Table& table = map.table();
  table.tree.set_page_limit(store::granules_in(state.record.pages) * store::kRegionBlocks);
  map.allocator().set_space(state.record.data);
  map.set_members(state.members, 0);
  const store::MapReader reader(device, state.record);
  const store::ExtentMap pages(state.record.pages);

  std::vector<store::DeviceRun> granule;
  for (std::uint64_t region = 0; region < size / store::kGranule; ++region) {
    reader.with_pages(table.tree, [&] { return map.allocator().allocate(store::kRegionBlocks, granule); });
    store::BlockMappings pieces;
    for (std::uint32_t first = 0; first < store::kRegionBlocks; first += piece) {
      pieces.push_back({{first, piece},
                        store::BlockMapping::Source::data,
                        granule.front().address + store::kRegionBlocks - piece - first});
    }
    map.apply(reader.with_pages(table.tree, [&] { return map.remap(0, region, pieces); }));
    if (table.changes() < store::kMostChanges && region + 1 < size / store::kGranule) continue;
    map.seal();
    map.made_durable();
    store::TreeWriter writer(table.tree, table.durable);
    while (!writer.done()) reader.with_pages(table.tree, [&] { writer.step(); });
    for (const auto& page : writer.output())
      device.write(pages.locate(page.number * store::kBlock).offset, page.bytes);
    writer.commit();
    table.durable = {};
  }
  pool.change_map(uuid, {.checkpoint = {{table.tree.root(), map.totals()}}});
}

double heap_mib() {
  const struct mallinfo2 heap = ::mallinfo2();
  return static_cast<double>(heap.uordblks + heap.hblkhd) / kMiB;
}

void measure(const char* title, std::uint64_t size, std::uint32_t piece) {
  const Fd file(::memfd_create("pool", MFD_CLOEXEC));
  if (::ftruncate(file.get(), static_cast<off_t>(size + size / 16 + kGiB)) != 0)
    throw SystemError("ftruncate");
  SparseDevice device(file);
  store::Pool::format(device);
  store::Pool pool(std::make_unique<SparseDevice>(file));
  pool.apply({.disks = {{.name = "disk", .size = size, .thin = true}}});
  if (piece > 0) fill_map(pool, device, size, piece);

  // Counting at the start takes every page through the cache.
  const double before = heap_mib();
  engine::Engine engine(pool, control::PolicyKind::none,
                        {.model = control::linear_model({1e9, 1e5, 1e5, 1e9, 1e5, 1e5})});
  const Uuid disk = pool.label().disks.front().uuid;
  engine.add_disk(disk, {});
  while (engine.space().at(disk).reclaiming) std::this_thread::sleep_for(10ms);
  const double memory = heap_mib() - before;

  std::vector<std::chrono::duration<double, std::micro>> times;
  for (int round = 0; round < 15; ++round) {
    const auto began = std::chrono::steady_clock::now();
    engine.change_pool({.snapshots = {{disk, std::to_string(round)}}});
    times.emplace_back(std::chrono::steady_clock::now() - began);
  }
  std::ranges::sort(times);
  fmt::print("{:<32}{:>14.0f}{:>14.1f}\n", title, times[times.size() / 2].count(), memory);
}

}  // namespace
}  // namespace fairdisk::bench

int main() try {
  using namespace fairdisk;
  fmt::print("{:<32}{:>14}{:>14}\n", "Simulated thin disk", "snapshot, us", "heap, MiB");
  bench::measure("1 TiB, never written", kTiB, 0);
  bench::measure("1 GiB, written in order", kGiB, store::kRegionBlocks);
  bench::measure("1 TiB, written in order", kTiB, store::kRegionBlocks);
  bench::measure("32 GiB, each block apart", 32 * kGiB, 1);
} catch (const std::exception& error) {
  fmt::print(stderr, "{}\n", error.what());
  return 1;
}
