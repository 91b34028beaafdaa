#include "core/tune/contest.h"

#include <algorithm>
#include <array>
#include <random>
#include <vector>

#include "core/base/sizes.h"
#include "core/control/dispatcher.h"
#include "core/control/iocost/planner.h"
#include "core/profile/space.h"

namespace fairdisk::tune {
namespace {

using control::Bytes;
using control::Duration;
using control::Instant;
using control::kNever;
using control::Op;
using control::Piece;
using control::Request;

// Like a backup or a compaction: enough large reads and writes to fill any device.
constexpr std::size_t kHogDepth = 32;
constexpr Bytes kHogSize{256 * kKiB};

// The controller settles during this part of a contest, which does not count.
constexpr int kPartsPerWarmUp = 5;

Duration percentile_of(std::vector<Duration>& samples) {
  if (samples.empty()) return {};
  const auto at =
      samples.begin() + static_cast<std::ptrdiff_t>(static_cast<double>(samples.size()) * kPercentile / 100);
  std::ranges::nth_element(samples, at);
  return *at;
}

class Run {
 public:
  Run(profile::Target& target, const store::Extents& space, const Contest& contest)
      : target_(target),
        contest_(contest),
        places_(space),
        dispatcher_(control::PolicyKind::iocost, contest.tuning),
        counts_from_(target.now() + contest.length / kPartsPerWarmUp),
        end_(target.now() + contest.length),
        light_due_(target.now()) {
    light_.disk = dispatcher_.add_disk(control::kRoot, control::kDefaultWeight);
    light_.length = control::kPage;
    if (contest.with_hog) start_hog();
  }

  Outcome finish() {
    for (Instant now = target_.now(); now < end_; now = target_.now()) {
      if (light_due_ <= now) {
        light_due_ = kNever;
        send(light_, now);
      }
      if (dispatcher_.report_time() <= now) plan(now);
      while (const std::optional<Piece> piece = dispatcher_.next(now)) issue(*piece);
      collect(std::min({end_, light_due_, dispatcher_.wake_time(), dispatcher_.report_time()}));
    }
    while (free_tags_.size() < pieces_.size()) collect(kNever);

    const double counted = control::nanoseconds(end_ - counts_from_);
    return {.latency = percentile_of(latencies_),
            .device_read = percentile_of(device_reads_),
            .device_write = percentile_of(device_writes_),
            .bytes_per_second = static_cast<double>(moved_.count()) * 1e9 / counted,
            .rate = cost_.count() / counted};
  }

 private:
  void start_hog() {
    const control::NodeId disk = dispatcher_.add_disk(control::kRoot, control::kDefaultWeight);
    for (std::size_t i = 0; i < hog_.size(); ++i) {
      Request& request = hog_.at(i);
      request.disk = disk;
      request.op = i % 2 == 0 ? Op::write : Op::read;
      request.length = kHogSize;
      send(request, target_.now());
    }
  }

  void send(Request& request, Instant now) {
    request.offset = Bytes(places_.next(request.length.count()));
    dispatcher_.enqueue(request, now);
  }

  void plan(Instant now) {
    dispatcher_.report(now, report_);
    planner_.plan(report_, plan_);
    dispatcher_.apply(plan_, now);
  }

  void issue(const Piece& piece) {
    if (free_tags_.empty()) {
      free_tags_.push_back(pieces_.size());
      pieces_.emplace_back();
    }
    const std::size_t tag = free_tags_.back();
    free_tags_.pop_back();
    pieces_[tag] = piece;
    target_.submit({piece.request->op, piece.offset.count(), piece.length.count(), tag});
  }

  void collect(Instant until) {
    for (const profile::Completion& completion : target_.wait(until)) {
      free_tags_.push_back(completion.access.tag);
      complete(pieces_[completion.access.tag], completion.ended);
    }
  }

  void complete(const Piece& piece, Instant now) {
    dispatcher_.complete(piece, now);
    if (now >= counts_from_) count(piece, now);
    Request& request = *piece.request;
    if (!request.done()) return;
    if (&request == &light_) {
      // Uneven, so that it cannot fall into step with the hog.
      const double factor = std::uniform_real_distribution(0.5, 1.5)(random_);
      light_due_ = now + std::chrono::duration_cast<Duration>(contest_.pause * factor);
    } else {
      send(request, now);
    }
  }

  void count(const Piece& piece, Instant now) {
    if (piece.request == &light_) {
      latencies_.push_back(now - light_.arrived);
      device_reads_.push_back(now - piece.issued);
    } else if (piece.request->op == Op::write) {
      device_writes_.push_back(now - piece.issued);
    }
    if (now > end_) return;
    moved_ += piece.length;
    cost_ += piece.cost;
  }

  profile::Target& target_;
  const Contest& contest_;
  profile::Scatter places_;
  std::minstd_rand random_;

  // These outlive the dispatcher, in whose queues they may still stand at the end.
  Request light_;
  std::array<Request, kHogDepth> hog_;

  control::Dispatcher dispatcher_;
  control::Planner planner_;
  control::Report report_;
  control::Plan plan_;
  std::vector<Piece> pieces_;  // by tag
  std::vector<std::size_t> free_tags_;

  Instant counts_from_;
  Instant end_;
  Instant light_due_;  // kNever while its read is under way

  std::vector<Duration> latencies_;
  std::vector<Duration> device_reads_;
  std::vector<Duration> device_writes_;
  Bytes moved_;
  control::DeviceTime cost_;
};

}  // namespace

Outcome run_contest(profile::Target& target, const store::Extents& space, const Contest& contest) {
  return Run(target, space, contest).finish();
}

}  // namespace fairdisk::tune
