#include "core/control/wdt.h"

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

Wdt::Wdt(Tenants& tenants, const DeviceTraits& device)
    : tenants_(tenants), bound_(tenants.slots, device), total_credit_(kLeastTotal) {}

void Wdt::reconfigured() {
  containers_.resize(tenants_.disks.size());
  bound_.reconfigured();
}

void Wdt::woke(NodeId disk, Instant /*now*/) { containers_[disk] = {.credit = budget(disk)}; }

// Residuals are bounded only here and in resumed(), when a disk comes back to spend its own.
void Wdt::enqueued(const Request& request, Instant /*now*/) {
  if (tenants_.disks[request.disk].queue.size() > 1) return;
  double& credit = containers_[request.disk].credit;
  credit = std::min(credit, kMostWindows * budget(request.disk));
}

// All lose the same number of windows, so weights still count under a group's limit.
void Wdt::resumed(std::span<const NodeId> disks, Instant /*now*/) {
  double excess = 0;
  for (const NodeId id : disks) excess = std::max(excess, windows_left(id) - kMostWindows);
  for (const NodeId id : disks) {
    double& credit = containers_[id].credit;
    credit = std::max(credit - excess * budget(id), std::min(credit, 0.0));
  }
}

// The disk with the most of its budget left goes first, so a total that is too high does no harm.
std::optional<NodeId> Wdt::choose(Instant now) {
  if (!bound_.has_room(now)) return std::nullopt;
  if (now - window_began_ >= kWindow) end_window(now);
  std::optional<NodeId> first;
  double most = -HUGE_VAL;
  for (const NodeId id : tenants_.tree.active()) {
    if (is_waiting(id) && windows_left(id) > most) std::tie(most, first) = std::pair(windows_left(id), id);
  }
  // All that wait are throttled and the device has room: the total was too low, so budgets come early.
  if (first && most <= 0) grant(std::floor(-most) + 1);
  return first;
}

Piece Wdt::issue(NodeId disk, bool out_of_turn, Instant now) {
  const Piece piece = tenants_.disks[disk].take(kWhole, now);
  Container& container = containers_[disk];
  const double least = out_of_turn ? std::min(container.credit, 0.0) : -HUGE_VAL;
  container.credit = std::max(container.credit - credits_of(piece), least);
  container.used += credits_of(piece);
  return piece;
}

void Wdt::end_window(Instant now) {
  const double length = nanoseconds(now - std::exchange(window_began_, now)) / nanoseconds(kWindow);
  double unserved = 0;
  for (const NodeId id : tenants_.tree.active()) {
    Container& container = containers_[id];
    container.demand.add(std::exchange(container.used, 0) / length);
    if (!is_waiting(id)) continue;
    ++container.windows_waiting;
    unserved = std::max(unserved, windows_left(id));
  }
  // Credit that a waiting disk has left is more than the device could serve, and would only pile up.
  grant(std::max(1 - unserved, 0.0));
  if (++windows_ == kWindowsPerUpdate) predict_total();
}

// By the disk with the largest share, as in the paper, but among those that wanted more than they got.
void Wdt::predict_total() {
  Hierarchy& tree = tenants_.tree;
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

void Wdt::grant(double windows) {
  for (const NodeId id : tenants_.tree.active()) containers_[id].credit += windows * budget(id);
}

}  // namespace fairdisk::control
