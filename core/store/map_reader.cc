#include "core/store/map_reader.h"

#include <fmt/core.h>

#include "core/base/error.h"
#include "core/base/mapping.h"

namespace fairdisk::store {
namespace {

void add_to(Replayed& replayed, const Items& batch) {
  for (const Item& item : batch) {
    if (item.key.group == kTotalsGroup) replayed.totals = totals_in(item);
    if (item.key.group < kDataChecks) replayed.changes.put(item);
  }
  replayed.log_end += Batch::blocks_for_items(batch.size());
}

Error wrong_checksum(PageRef ref) { return Error(fmt::format("page {} has the wrong checksum", ref.number)); }

}  // namespace

void for_each_log_place(const Extents& log, std::uint64_t position, std::uint64_t blocks,
                        const std::function<void(Location place, std::uint64_t done)>& visit) {
  const ExtentMap ring(log);
  for (std::uint64_t done = 0; done < blocks * kBlock;) {
    Location place = ring.locate((position * kBlock + done) % (granules_in(log) * kGranule));
    place.length = std::min(place.length, blocks * kBlock - done);
    visit(place, done);
    done += place.length;
  }
}

std::optional<Items> MapReader::read_batch(std::uint64_t position) const {
  const Mapping buffer = Mapping::anonymous(Batch::kLargest);
  const auto read = [&](std::uint64_t blocks) {
    for_each_log_place(map_.log, position, blocks, [&](Location place, std::uint64_t done) {
      device_.read(place.offset, buffer.bytes().subspan(done, place.length));
    });
  };
  read(1);
  if (const std::uint64_t blocks = Batch::blocks_in(buffer.bytes(), position); blocks > 1) read(blocks);
  return Batch::decode(buffer.bytes(), map_.uuid, position);
}

// A batch that was cut short is the last. One that has another after it has been damaged since.
MapReader::Log MapReader::read_log() const {
  Log log{{.totals = map_.checkpoint.totals, .log_end = map_.checkpoint.log_start}};
  if (map_.log.empty()) return log;
  std::optional<Items> last;
  std::uint64_t end = log.replayed.log_end;
  while (std::optional<Items> next = read_batch(end)) {
    if (last) add_to(log.replayed, *last);
    end += Batch::blocks_for_items(next->size());
    last = std::move(next);
  }

  constexpr std::uint64_t kAhead = Batch::kLargest / kBlock;
  const Mapping ahead = Mapping::anonymous(Batch::kLargest);
  for_each_log_place(map_.log, end + 1, kAhead, [&](Location place, std::uint64_t done) {
    device_.read(place.offset, ahead.bytes().subspan(done, place.length));
  });
  for (std::uint64_t block = 0; block < kAhead; ++block) {
    const std::uint64_t position = end + 1 + block;
    if (Batch::blocks_in(ahead.bytes().subspan(block * kBlock), position) > 0 && read_batch(position)) {
      throw Error(fmt::format("the batch at block {} of its log has the wrong checksum", end));
    }
  }

  if (last) replay(*last, log.replayed);
  log.confirmed = !last || last->empty();
  return log;
}

bool MapReader::replay(const Items& batch, Replayed& replayed) const {
  const Mapping buffer = Mapping::anonymous(kGranule);
  for (const Item& item : batch) {
    if (!is_data_check(item)) continue;
    const DeviceRun run = checked_run(item);
    if (run.count > kRegionBlocks) return false;
    const std::span data = buffer.bytes().first(run.count * kBlock);
    device_.read(run.address * kBlock, data);
    if (data_check(run, data) != item) return false;
  }
  add_to(replayed, batch);
  return true;
}

Mapping MapReader::read_page_bytes(PageRef ref) const {
  if (ref.number >= granules_in(map_.pages) * kRegionBlocks) {
    throw Error(fmt::format("page {} is out of range", ref.number));
  }
  Mapping block = Mapping::anonymous(kBlock);
  device_.read(pages_.locate(ref.number * kBlock).offset, block.bytes());
  return block;
}

Page MapReader::read_page(PageRef ref) const {
  std::optional<Page> page = decode_page(read_page_bytes(ref).bytes(), ref.checksum);
  if (!page) throw wrong_checksum(ref);
  return std::move(*page);
}

void MapReader::load(Tree& tree, PageRef ref) const {
  if (!tree.load(ref, read_page_bytes(ref).bytes())) throw wrong_checksum(ref);
}

std::vector<std::uint32_t> MapReader::page_numbers() const {
  std::vector<std::uint32_t> numbers;
  const std::function<void(PageRef, std::uint32_t)> visit = [&](PageRef ref, std::uint32_t height) {
    numbers.push_back(ref.number);
    if (height == 1) return;
    for (const Item& below : read_page(ref).items) visit(PageRef::from(below.value), height - 1);
  };
  if (const TreeRoot& root = map_.checkpoint.root; root.height > 0) visit(root.page, root.height);
  return numbers;
}

}  // namespace fairdisk::store
