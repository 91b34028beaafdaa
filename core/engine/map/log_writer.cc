#include "core/engine/map/log_writer.h"

#include <algorithm>

#include "core/engine/map/served_map.h"
#include "core/store/map/sizing.h"
#include "core/store/map_reader.h"

namespace fairdisk::engine {
namespace {

// A tenant that never flushes still finds its older writes after a power cut.
constexpr control::Duration kCommitDelay = std::chrono::seconds(2);

// What a batch maps is read again after a crash. At half of this, it is committed.
constexpr std::uint64_t kMostBatchData = 128 * kMiB / store::kBlock;

// A tenant that has flushed after each write this often will do so again. Its batch is then written while it
// sends that flush.
constexpr std::uint32_t kLoneCommits = 4;

// A deep queue sends several flushes in a row, so it takes many small commits to tell a tenant that has no
// others.
constexpr std::uint64_t kWritesInSmallCommit = 8;
constexpr std::uint32_t kSmallCommits = 32;

// Room for the batch that confirms the last, and for one after a crash.
constexpr std::uint64_t kSpareLogBlocks = 2;

}  // namespace

LogWriter::LogWriter(ServedMap& map, Mapping tail, std::uint64_t end)
    : Service(map.context.tasks), map_(map), tail_(std::move(tail)) {
  restart_at(end);
}

void LogWriter::restart_at(std::uint64_t position) {
  durable_end_ = prewritten_end_ = position;
  first_lap_end_ = 0;
  confirmed_ = true;
  open_batch(position);
}

void LogWriter::open_batch(std::uint64_t position) {
  open_half_ = store::Batch::kLargest - open_half_;
  open_.emplace(tail_.bytes().subspan(open_half_, store::Batch::kLargest), map_.record().uuid, position);
  open_data_ = 0;
}

std::uint64_t LogWriter::incarnation() const { return map_.context.losses.failed_flushes() + rollbacks_; }

bool LogWriter::has_lost_writes() const {
  return (sealed_ || open_->size() > 0) && failed_flushes_ != map_.context.losses.failed_flushes();
}

bool LogWriter::needs_checkpoint(std::size_t items) const {
  const std::uint64_t end = open_->position() + store::Batch::blocks_for_items(open_->size() + items);
  return end + kSpareLogBlocks - map_.record().checkpoint.log_start > map_.log_blocks() ||
         map_.blocks.table().changes() + items > store::kMostChanges;
}

// After a rollback the tail stays empty, since recovery would prefer the stale batch to it.
bool LogWriter::has_room(std::size_t items) const {
  return !stale_ && !has_lost_writes() && open_->size() + items <= store::Batch::kMostItems &&
         open_data_ < kMostBatchData && !needs_checkpoint(items);
}

Coroutine LogWriter::make_room(Task& waiter) {
  return is_dirty() ? commit(waiter) : map_.checkpointer.await_step(waiter);
}

void LogWriter::append(const store::Transaction& transaction, Disk* author) {
  if (!is_dirty()) {
    failed_flushes_ = map_.context.losses.failed_flushes();
    deadline_ = now() + kCommitDelay;
  }
  open_->append(transaction.items);
  for (const store::Item& item : transaction.items) {
    if (store::is_data_check(item)) open_data_ += store::checked_run(item).count;
  }
  if (author != nullptr && std::ranges::count(open_authors_, author) == 0) {
    open_authors_.push_back(author);
    map_.context.flushes.begin_writing(author->flushes);
  }
  if (++appended_ > 1) lone_commits_ = 0;
  if (appended_ > kWritesInSmallCommit) small_commits_ = 0;
  if (2 * open_->size() > store::Batch::kMostItems || 2 * open_data_ >= kMostBatchData)
    return commit_soon(author);
  if (!running() || lone_commits_ >= kLoneCommits) demand();
}

void LogWriter::note_flush() {
  if (appended_ == 1) lone_commits_ = std::min(lone_commits_ + 1, kLoneCommits);
  if (appended_ > 0 && appended_ <= kWritesInSmallCommit)
    small_commits_ = std::min(small_commits_ + 1, kSmallCommits);
  appended_ = 0;
}

bool LogWriter::has_small_commits() const {
  return small_commits_ == kSmallCommits || map_.context.limits.always_works_ahead;
}

bool LogWriter::prewrites() const {
  return has_small_commits() &&
         (map_.context.pool.device().can_grow() || map_.context.limits.always_works_ahead);
}

bool LogWriter::has_author(const Disk& disk) const {
  return std::ranges::count(open_authors_, &disk) + std::ranges::count(sealed_authors_, &disk) > 0;
}

std::uint64_t LogWriter::batches_begun() const {
  return resolved_ + (sealed_ ? 1 : 0) + (open_->size() > 0 || (stale_ && !sealed_) ? 1 : 0);
}

void LogWriter::commit_soon(Disk* payer) {
  wanted_ = std::max(wanted_, batches_begun());
  if (wanted_ > resolved_) demand(payer);
}

Coroutine LogWriter::await_batches(Task& waiter, std::uint64_t count) {
  while (resolved_ < count) {
    wanted_ = std::max(wanted_, count);
    if (const int error = co_await await_step(waiter)) co_return error;
  }
  co_return 0;
}

Coroutine LogWriter::confirm(Task& waiter) {
  const int error = co_await commit(waiter);
  if (error != 0 || confirmed_) co_return error;
  co_return co_await await_batches(waiter, resolved_ + 1);
}

Coroutine LogWriter::run() {
  while (is_dirty() || wanted_ > resolved_) {
    if (!is_due() && (sealed_ || lone_commits_ < kLoneCommits)) {
      co_await sleep_until(deadline_);
      continue;
    }
    const std::uint64_t before = resolved_;
    const int error = co_await advance();
    if (error == 0 && resolved_ == before) continue;
    deadline_ = now() + kCommitDelay;
    if (error != 0) wanted_ = resolved_;
    if (error != 0) lone_commits_ = 0;
    if (error != 0 && map_.is_closing()) co_return error;
    end_step(error);
    co_await requeue();
  }
  co_return 0;
}

// Writes the next batch, and flushes it if that is due.
Coroutine LogWriter::advance() {
  int error = 0;
  since_ = now();
  if (!has_lost_writes()) {
    if (!sealed_) seal();
    if (payers().empty() && !sealed_authors_.empty()) add_payer(*sealed_authors_.front());
    if (!written_) error = co_await write();
    if (error != 0 || !is_due()) co_return error;
    add({.op = control::Op::flush});
    error = co_await transfer();
  }
  if (error == 0 && !has_lost_writes()) {
    made_durable();
    co_return 0;
  }
  roll_back();
  co_return EIO;
}

void LogWriter::seal() {
  if (open_->size() == 0) failed_flushes_ = map_.context.losses.failed_flushes();
  map_.blocks.seal();
  sealed_ = open_;
  written_ = false;
  sealed_authors_.swap(open_authors_);
  open_batch(sealed_->end());
}

Coroutine LogWriter::write() {
  std::uint64_t end = sealed_->end();
  if (first_lap_end_ == 0) first_lap_end_ = map_.record().checkpoint.log_start + map_.log_blocks();
  if (prewrites() && end > prewritten_end_) {
    prewritten_end_ = end = std::max(end, std::min(end + store::kRegionBlocks, first_lap_end_));
  }
  const std::uint64_t blocks = end - sealed_->position();
  const BlockBuffer buffer(blocks);
  sealed_->copy_to(buffer.bytes());
  store::for_each_log_place(
      map_.record().log, sealed_->position(), blocks, [&](store::Location place, std::uint64_t done) {
        add({control::Op::write, place.offset, place.length, buffer.bytes().data() + done});
      });
  const int error = co_await transfer();
  written_ = error == 0;
  co_return error;
}

void LogWriter::made_durable() {
  map_.blocks.made_durable();
  durable_end_ = sealed_->end();
  confirmed_ = sealed_->size() == 0;
  stale_ = false;
  ++resolved_;
  sealed_.reset();
  map_.checkpointer.consider(sealed_authors_.empty() ? nullptr : sealed_authors_.front());
  release(sealed_authors_);
  map_.changed.wake_all();
}

void LogWriter::roll_back() {
  map_.blocks.roll_back();
  resolved_ = std::max(batches_begun(), wanted_);
  sealed_.reset();
  for (std::vector<Disk*>* authors : {&open_authors_, &sealed_authors_}) {
    for (Disk* author : *authors) ++author->flushes.record->losses;
    release(*authors);
  }
  open_batch(durable_end_);  // once for each half of the tail
  open_batch(durable_end_);
  stale_ = true;
  ++rollbacks_;
  map_.changed.wake_all();
  map_.reclaimer.consider();
}

void LogWriter::release(std::vector<Disk*>& authors) {
  for (Disk* author : std::exchange(authors, {})) map_.context.flushes.end_writing(author->flushes, false);
}

}  // namespace fairdisk::engine
