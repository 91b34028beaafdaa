#include "core/engine/map/task.h"

#include <algorithm>

namespace fairdisk::engine {

void WaitQueue::wake_all(int result) {
  while (!tasks_.empty()) static_cast<Task&>(tasks_.front()).wake(result);
}

void TaskRunner::begin_turn() {
  yielded_.wake_all();
  if (now_ < earliest_) return;
  earliest_ = control::kNever;
  for (auto next = sleeping_.tasks_.begin(); next != sleeping_.tasks_.end();) {
    auto& task = static_cast<Task&>(*next++);
    if (task.sleeps_until_ > now_) {
      earliest_ = std::min(earliest_, task.sleeps_until_);
    } else {
      task.wake(0);
    }
  }
}

bool TaskRunner::run_ready() {
  if (ready_.empty()) return false;
  while (!ready_.empty()) static_cast<Task&>(ready_.tasks_.front()).resume();
  return true;
}

void Task::start(Coroutine body) {
  body_ = std::move(body);
  waiting_ = body_.handle();
  cancelled_ = false;
  wake(0);
}

void Task::suspend(std::coroutine_handle<> waiting, WaitQueue& queue) {
  waiting_ = waiting;
  woken_with_ = 0;
  queue.tasks_.push_back(*this);
}

void Task::wake(int result) {
  unlink();
  sleeps_until_ = control::kNever;
  woken_with_ = result;
  runner_.ready_.tasks_.push_back(*this);
}

void Task::resume() {
  unlink();
  waiting_.resume();
  if (!body_.handle().done()) return;
  const int error = body_.await_resume();
  body_ = {};
  ended(error);
}

Task::Wait Task::sleep_until(control::Instant time) {
  if (!cancelled_) sleeps_until_ = time;
  runner_.earliest_ = std::min(runner_.earliest_, time);
  return wait(runner_.sleeping_);
}

void Task::end_sleep() {
  if (sleeps_until_ != control::kNever) wake(0);
}

void Task::cancel() {
  if (!running()) return;
  cancelled_ = true;
  if (is_linked()) wake(woken_with_);
  for (std::size_t i = 0; i < placed_; ++i) {
    if (bids_[i]->queued.is_linked()) error_ = ECANCELED;
    runner_.device_.cancel(*bids_[i]);
  }
}

Coroutine Task::wait_for(Task& worker, WaitQueue& queue) {
  if (cancelled_) co_return ECANCELED;
  for (Disk* payer : payers_) worker.add_payer(*payer);
  worker_ = &worker;
  const int result = co_await wait(queue);
  worker_ = nullptr;
  co_return result;
}

void Task::add_payer(Disk& disk) {
  if (std::ranges::count(payers_, &disk) > 0) return;
  payers_.push_back(&disk);
  if (unfinished_ > 0 && !cancelled_) place_bids(disk);
  if (worker_ != nullptr) worker_->add_payer(disk);
}

bool Task::drop_payer(const Disk& disk) {
  if (std::erase(payers_, &disk) > 0 && payers_.empty() && running()) add_payer(runner_.background_);
  bool clear = true;
  for (std::size_t i = 0; i < placed_; ++i) {
    Bid& bid = *bids_[i];
    if (bid.payer != &disk) continue;
    if (!bid.won) runner_.device_.cancel(bid);
    clear &= bid.done();
  }
  return clear;
}

Coroutine Task::transfer() {
  error_ = cancelled_ ? ECANCELED : 0;
  if (!cancelled_) {
    if (payers_.empty()) add_payer(runner_.background_);
    taken_.assign(transfers_.size(), false);
    for (Disk* payer : payers_) place_bids(*payer);
  }
  while (unfinished_ > 0) co_await wait_regardless(transferred_);
  transfers_.clear();
  placed_ = 0;
  co_return error_;
}

void Task::place_bids(Disk& payer) {
  for (std::size_t i = 0; i < transfers_.size(); ++i) {
    if (taken_[i]) continue;
    if (placed_ == bids_.size()) bids_.push_back(std::make_unique<Bid>());
    Bid& bid = *bids_[placed_++];
    const Transfer& wanted = transfers_[i];
    bid.task = this;
    bid.payer = &payer;
    bid.transfer = i;
    bid.won = false;
    bid.disk = payer.node;
    bid.name = &payer.name;
    bid.op = wanted.op;
    bid.fua = wanted.fua;
    bid.offset = control::Bytes(wanted.offset);
    bid.length = control::Bytes(wanted.length);
    bid.data = wanted.data;
    bid.no_hole = wanted.no_hole;
    bid.notional = wanted.notional;
    bid.command = wanted.command;
    bid.since = since_;
    bid.max_wait = max_wait_;
    ++unfinished_;
    runner_.device_.start(bid);
  }
}

void Task::bid_issued(Bid& bid, const control::Piece& piece) {
  if (bid.payer->meter) bid.payer->meter->at(now()).charged += piece.cost;
  issued();
  if (std::exchange(bid.won, true)) return;
  taken_[bid.transfer] = true;
  if (placed_ == transfers_.size()) return;
  for (std::size_t i = 0; i < placed_; ++i) {
    if (bids_[i]->transfer == bid.transfer && !bids_[i]->won) runner_.device_.cancel(*bids_[i]);
  }
}

void Task::bid_finished(const Bid& bid) {
  if (bid.won && error_ == 0) error_ = bid.error;
  if (--unfinished_ == 0) transferred_.wake_all();
}

void Service::demand(Disk* payer) {
  if (running()) {
    end_sleep();
  } else {
    start(run());
  }
  if (payer != nullptr) add_payer(*payer);
}

Coroutine Service::await_step(Task& waiter) {
  demand();
  return waiter.wait_for(*this, waiters_);
}

// Those who still wait come again, and so pay again. That the service is cancelled is no error of theirs.
void Service::end_step(int error) {
  clear_payers();
  waiters_.wake_all(error == ECANCELED ? 0 : error);
}

}  // namespace fairdisk::engine
