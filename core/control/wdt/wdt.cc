#include "core/control/wdt/wdt.h"

#include <cmath>
#include <utility>

namespace fairdisk::control {
namespace {

// The paper's throttling and update windows, and probit(0.8).
constexpr Duration kWindow = std::chrono::milliseconds(100);
constexpr int kWindowsPerUpdate = 10;
constexpr double kProbit = 0.8416;

constexpr double kSector = 512;

// A flush, a FUA, or a piece of a trim moves no sectors, but is not free: it counts as 64 KiB.
constexpr double kCommandCredits = 128;

// The total before the first prediction, and after a quiet spell.
constexpr double kLeastTotal = 128;

// A disk holds at most this many budgets: the window's own, and one carried over.
constexpr double kMostWindows = 2;

double credits_of(const Piece& piece) {
  const Request& request = *piece.request;
  if (!moves_data(request.op)) return kCommandCredits;
  return std::ceil(static_cast<double>(piece.length.count()) / kSector) + (request.fua ? kCommandCredits : 0);
}

}  // namespace

void DemandPredictor::add(double rate) {
  ++count_;
  sum_ += rate;
  squares_ += rate * rate;
}

double DemandPredictor::predict() const {
  if (count_ == 0) return 0;
  const double mean = sum_ / count_;
  return mean + kProbit * std::sqrt(std::max(squares_ / count_ - mean * mean, 0.0));
}

Wdt::Wdt(DispatchState& state, const DeviceTraits& device)
    : state_(state), bound_(state.slots, device), total_credit_(kLeastTotal) {}

void Wdt::grow(std::size_t nodes) {
  containers_.resize(nodes);
  line_.grow(nodes);
}

void Wdt::reconfigured() {
  bound_.reconfigured();
  line_up_all();
}

void Wdt::woke(NodeId disk, Instant /*now*/) {
  containers_[disk] = {};
  Container& container = settle(disk);
  container.credit = container.budget;
}

// Residuals are bounded only here and in resumed(), when a disk comes back to spend its own.
void Wdt::enqueued(const Request& request, Instant /*now*/) {
  if (state_.disks[request.disk].queue.size() > 1) return;
  Container& container = settle(request.disk);
  container.credit = std::min(container.credit, kMostWindows * container.budget);
  line_up(request.disk);
}

// All lose the same number of windows, so weights still count under a group's limit.
void Wdt::resumed(std::span<const NodeId> disks, Instant /*now*/) {
  double excess = 0;
  for (const NodeId id : disks) {
    settle(id);
    excess = std::max(excess, windows_left(id) - kMostWindows);
  }
  for (const NodeId id : disks) {
    Container& container = containers_[id];
    container.credit =
        std::max(container.credit - excess * container.budget, std::min(container.credit, 0.0));
    line_up(id);
  }
}

// The disk with the most of its budget left goes first, so a total that is too high does no harm.
NodeId Wdt::choose(Instant now) {
  if (!bound_.has_room()) return kNobody;
  if (now - window_began_ >= kWindow) end_window(now);
  if (line_.empty()) return kNobody;
  // All that wait are throttled and the device has room: the total was too low, so budgets come early.
  if (const double most = windows_left(line_.first()); most <= 0) granted_ += std::floor(-most) + 1;
  return line_.first();
}

Piece Wdt::issue(NodeId disk, bool out_of_turn, Instant now) {
  const Piece piece = state_.disks[disk].take(kWhole, now);
  Container& container = settle(disk);
  const double least = out_of_turn ? std::min(container.credit, 0.0) : -HUGE_VAL;
  container.credit = std::max(container.credit - credits_of(piece), least);
  container.used += credits_of(piece);
  line_up(disk);
  return piece;
}

void Wdt::report(Instant /*now*/, Report& /*report*/) { line_up_all(); }

void Wdt::end_window(Instant now) {
  const double length = nanoseconds(now - std::exchange(window_began_, now)) / nanoseconds(kWindow);
  double unserved = 0;
  for (const NodeId id : state_.tree.active()) {
    Container& container = containers_[id];
    container.demand.add(std::exchange(container.used, 0) / length);
    if (!is_waiting(id)) continue;
    ++container.windows_waiting;
    unserved = std::max(unserved, windows_left(id));
  }
  // Credit that a waiting disk has left is more than the device could serve, and would only pile up.
  granted_ += std::max(1 - unserved, 0.0);
  if (++windows_ == kWindowsPerUpdate) predict_total();
  line_up_all();
}

// By the disk with the largest share, as in the paper, but among those that wanted more than they got.
void Wdt::predict_total() {
  Hierarchy& tree = state_.tree;
  std::pair<bool, Share> heaviest;
  for (const NodeId id : tree.active()) {
    if (!tree.is_leaf(id)) continue;
    Container& container = containers_[id];
    const std::pair rank{2 * std::exchange(container.windows_waiting, 0) > windows_, tree.shares(id).due};
    const double demand = std::exchange(container.demand, {}).predict();
    if (rank <= heaviest) continue;
    heaviest = rank;
    total_credit_ = std::max(demand / rank.second.count(), kLeastTotal);
  }
  windows_ = 0;
}

// Takes up the grants that have come, and gives the disk the budget that it is now due.
Wdt::Container& Wdt::settle(NodeId disk) {
  Container& container = containers_[disk];
  container.credit = credit(disk);
  container.granted = granted_;
  container.budget = total_credit_ * state_.tree.shares(disk).due.count();
  return container;
}

// A grant moves all disks alike, so it changes no place.
void Wdt::line_up(NodeId disk) {
  if (!is_waiting(disk)) return line_.remove(disk);
  line_.place(disk, granted_ - windows_left(disk));
}

// Counts grants from zero again, which keeps a double exact.
void Wdt::line_up_all() {
  for (const NodeId id : state_.tree.active()) settle(id).granted = 0;
  granted_ = 0;
  for (const NodeId id : state_.tree.active()) line_up(id);
}

}  // namespace fairdisk::control
