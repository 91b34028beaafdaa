#include "core/engine/map/status_scan.h"

#include <unistd.h>

#include <cstring>
#include <utility>

namespace fairdisk::engine {
namespace {

using channel::BlockStatus;

// These bound the work for one question, and for one turn of the loop.
constexpr std::uint64_t kLongestScan = 2 * kGiB;
constexpr int kStepsInScan = 256;
constexpr int kStepsInTurn = 8;

// False if it is full.
bool add_run(BlockStatus& status, std::uint64_t length, std::uint32_t flags) {
  if (length == 0) return true;
  if (status.count == 0 || status.runs[status.count - 1].flags != flags) {
    if (status.count == BlockStatus::kMostRuns) return false;
    status.runs[status.count++] = {0, flags};
  }
  status.runs[status.count - 1].length += static_cast<std::uint32_t>(length);
  return true;
}

// In whole blocks. Whatever the file system cannot tell counts as data, and so does what has been cut off
// the file, whose reads fail.
bool add_runs_of_file(BlockStatus& status, int file, std::uint64_t at, std::uint64_t end) {
  const bool is_within_file = std::cmp_less_equal(end, ::lseek(file, 0, SEEK_END));
  const auto seek = [&](int whence, std::uint64_t otherwise) {
    const off_t found = ::lseek(file, static_cast<off_t>(at), whence);
    return found >= 0                         ? static_cast<std::uint64_t>(found)
           : errno == ENXIO && is_within_file ? end
                                              : otherwise;
  };
  const auto advance = [&](std::uint64_t to, std::uint32_t flags) {
    const std::uint64_t from = std::exchange(at, std::clamp(to, at, end));
    return add_run(status, at - from, flags);
  };
  while (at < end) {
    const std::uint64_t data = seek(SEEK_DATA, at);
    if (!advance(data >= end ? end : round_down(data, store::kBlock), BlockStatus::kZero)) return false;
    if (at < end && !advance(round_up(std::max(seek(SEEK_HOLE, end), at + 1), store::kBlock), 0))
      return false;
  }
  return true;
}

// It blocks if there is a `file`.
BlockStatus status_of(const std::vector<StatusScan::Piece>& pieces, std::optional<int> file) {
  BlockStatus status;
  for (const auto& [length, flags, on_device] : pieces) {
    const bool fits = file && on_device ? add_runs_of_file(status, *file, *on_device, *on_device + length)
                                        : add_run(status, length, flags);
    if (!fits) break;
  }
  return status;
}

}  // namespace

StatusScan::StatusScan(MapContext& context, Disk& disk, MappedIo::Listener& listener)
    : Task(context.tasks), context_(context), disk_(disk), listener_(listener) {
  add_payer(disk);
}

void StatusScan::start(ServedMap* map, const Command& command, std::byte* buffer) {
  map_ = map;
  buffer_ = buffer;
  std::memcpy(older_.bytes.data(), buffer + offsetof(BlockStatus, since), sizeof older_);
  position_ = command.offset;
  end_ = std::min(command.end(), round_down(command.offset, store::kGranule) + kLongestScan);
  pieces_.clear();
  Task::start(run());
}

Coroutine StatusScan::run() {
  if (map_ == nullptr && older_ != Uuid()) co_return ENOENT;
  add({.op = control::Op::read,
       .length = store::kBlock,
       .notional = true,
       .command = listener_.take_command()});
  int error = co_await transfer();
  if (error == 0 && map_ != nullptr) error = co_await scan_map();
  if (error != 0) co_return error;
  if (map_ == nullptr) add_base(end_, 0);

  const auto status = std::make_shared<BlockStatus>();
  const store::DeviceTraits& device = context_.pool.device();
  if (device.can_grow() &&
      std::ranges::any_of(pieces_, [](const Piece& each) { return each.on_device.has_value(); })) {
    const std::function<void()> work = [status, pieces = pieces_, file = device.fd] {
      *status = status_of(pieces, file);
    };
    co_await context_.hole_seeker.call(*this, work);
  } else {
    *status = status_of(pieces_, std::nullopt);
  }
  if (!disk_.linear) co_return EIO;  // it has been dropped, and its base may have been overwritten
  std::memcpy(buffer_, status.get(), sizeof *status);
  co_return 0;
}

Coroutine StatusScan::scan_map() {
  int refusal = 0;
  const auto step = [&] { refusal = scan_next(); };
  for (int steps = 1; steps <= kStepsInScan && !is_done(); ++steps) {
    int error = co_await map_->with_pages(*this, step);
    if (error == 0) error = refusal;
    if (error == 0 && steps % kStepsInTurn == 0) error = co_await yield();
    if (error != 0) co_return error;
  }
  co_return 0;
}

// A region that has entries, or all before the next that has. Members may come and go between two of these.
int StatusScan::scan_next() {
  if (!disk_.member) return EIO;
  const store::Members& members = map_->blocks.members();
  std::optional<std::size_t> older;
  if (older_ != Uuid()) {
    older = std::ranges::find(members, older_, &store::Member::uuid) - members.begin();
    if (older == members.size()) return ENOENT;
  }
  const std::uint64_t region = position_ / store::kGranule;
  const std::uint64_t last = store::granules_for(end_);
  const std::uint64_t next = std::min(map_->blocks.table().next_group(region).value_or(last), last);
  if (next == region) {
    add_region(region, older);
  } else {
    add_base(next * store::kGranule, older ? BlockStatus::kUnchanged : 0U);
  }
  return 0;
}

void StatusScan::add_region(std::uint64_t region, std::optional<std::size_t> older) {
  using enum store::BlockMapping::Source;
  store::BlockMappings mappings;
  map_->blocks.resolve(*disk_.member, region, store::kWholeRegion, mappings);
  const store::BlockSet same =
      older ? map_->blocks.in_common(*disk_.member, *older, region) : store::BlockSet();
  for (const store::BlockMapping& mapping : mappings) {
    for (std::uint32_t block = mapping.blocks.first; block < mapping.blocks.end(); ++block) {
      const std::uint64_t end = region * store::kGranule + (block + 1) * store::kBlock;
      const std::uint32_t flags = same.find(block) == block ? BlockStatus::kUnchanged : 0U;
      if (mapping.source == base) {
        add_base(end, flags);
      } else {
        add_piece(end, flags | (mapping.source == hole ? BlockStatus::kZero : 0U));
      }
    }
  }
}

void StatusScan::add_base(std::uint64_t end, std::uint32_t flags) {
  const LinearSpace& base = *disk_.linear;
  const std::uint64_t limit = std::min({end, end_, base.granules * store::kGranule});
  while (position_ < limit) {
    const ScrubMap::Run run = base.scrub.run(position_, limit);
    const store::Location place = base.extents.locate(position_);
    add_piece(std::min(run.end, position_ + place.length), flags | (run.clean ? 0U : BlockStatus::kZero),
              run.clean && flags == 0 ? std::optional(place.offset) : std::nullopt);
  }
  add_piece(end, flags | BlockStatus::kZero);
}

void StatusScan::add_piece(std::uint64_t end, std::uint32_t flags, std::optional<std::uint64_t> on_device) {
  end = std::min(end, end_);
  if (end <= position_) return;
  const std::uint64_t length = end - position_;
  position_ = end;
  if (!pieces_.empty()) {
    Piece& last = pieces_.back();
    const auto next = last.on_device ? std::optional(*last.on_device + last.length) : std::nullopt;
    if (last.flags == flags && next == on_device) {
      last.length += length;
      return;
    }
  }
  pieces_.push_back({length, flags, on_device});
}

}  // namespace fairdisk::engine
