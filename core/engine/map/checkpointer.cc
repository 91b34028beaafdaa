#include "core/engine/map/checkpointer.h"

#include "core/base/error.h"
#include "core/engine/map/served_map.h"

namespace fairdisk::engine {
namespace {

// About a tenth of a millisecond of the issue thread's time.
constexpr std::size_t kPagesAtOnce = 32;

}  // namespace

Checkpointer::Checkpointer(ServedMap& map) : Service(map.context.tasks), map_(map) {}

void Checkpointer::consider(Disk* payer) {
  const std::uint64_t logged = map_.log.durable_end() - map_.record().checkpoint.log_start;
  if (2 * logged < map_.log_blocks() &&
      map_.blocks.table().durable.size() < map_.context.limits.checkpoint_changes)
    return;
  if (!running() && now() >= resting_until_ && !map_.is_closing()) demand(payer);
}

Coroutine Checkpointer::run() {
  store::Table& table = map_.blocks.table();
  if (!next_) {
    table.frozen = std::exchange(table.durable, {});
    next_ = {.totals = map_.blocks.durable_totals(), .log_start = map_.log.durable_end()};
  }
  int error = 0;
  if (!writer_) {
    writer_.emplace(table.tree, table.frozen);
    error = co_await write_tree();
    if (error != 0) writer_.reset();
  }
  if (error == 0) error = co_await map_.await_label(*this);
  if (error == 0) {
    next_->root = writer_->root();
    const store::MapChange change{.checkpoint = next_};
    error = co_await map_.commit(*this, change);
  }
  if (error != 0) {
    resting_until_ = now() + ServedMap::kRestAfterFailure;
    co_return error;
  }
  writer_->commit();
  writer_.reset();
  table.frozen = {};
  next_.reset();
  map_.reclaimer.consider();
  co_return 0;
}

Coroutine Checkpointer::write_tree() {
  const std::uint64_t failed_flushes = map_.context.losses.failed_flushes();
  const auto fill = [this] {
    while (!writer_->done() && writer_->output().size() < kPagesAtOnce) writer_->step();
  };
  while (!writer_->done()) {
    int error = co_await map_.with_pages(*this, fill);
    if (error == 0) error = co_await write_pages();
    if (error != 0) co_return error;
  }
  add({.op = control::Op::flush});
  const int error = co_await transfer();
  co_return failed_flushes == map_.context.losses.failed_flushes() ? error : EIO;
}

Coroutine Checkpointer::write_pages() {
  const std::deque<store::TreeWriter::NewPage> pages = std::exchange(writer_->output(), {});
  const BlockBuffer buffer(pages.size());
  Transfer run{.op = control::Op::write, .data = buffer.bytes().data()};
  for (const store::TreeWriter::NewPage& page : pages) {
    const std::uint64_t offset = map_.page_offset(page.number);
    if (offset != run.offset + run.length) {
      if (run.length > 0) add(run);
      run = {control::Op::write, offset, 0, run.data + run.length};
    }
    std::ranges::copy(page.bytes, run.data + run.length);
    run.length += store::kBlock;
  }
  if (run.length > 0) add(run);
  co_return co_await transfer();
}

}  // namespace fairdisk::engine
