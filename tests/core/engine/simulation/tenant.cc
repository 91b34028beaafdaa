#include "tests/core/engine/simulation/tenant.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

namespace fairdisk::engine::simulation {
namespace {

// Commands begin in a few small places, so that they meet: at the disk's ends, and where granules and extents
// do.
constexpr std::uint64_t kPlaceSize = 16 * kKiB;
constexpr std::array kPlaces{std::uint64_t{0}, kMiB - kPlaceSize / 2, 2 * kMiB - kPlaceSize / 2,
                             Tenant::kSize - kPlaceSize};

constexpr int kBriskAnswers = 150;

}  // namespace

Tenant::Tenant(Timeline& timeline, const SimulatedDevice& device, Coverage& coverage, char name, Kind kind)
    : timeline_(timeline),
      device_(device),
      coverage_(coverage),
      name_(1, name),
      kind_(kind),
      model_(name),
      placement_{.weight = static_cast<std::uint32_t>(10 + timeline.below(300))},
      shared_(kind != Kind::snapshot && timeline.chance(0.5)),
      wanted_clients_(timeline.chance(shared_ ? 0.8 : 0.2) ? 2 : 1),
      depth_(static_cast<std::uint32_t>(1 + timeline.below(Client::kSlots))),
      flush_rate_(timeline.chance(0.5) ? 0.2 : 0.04),
      death_rate_(timeline.chance(0.5) ? 0.08 : 0.005) {
  if (timeline.chance(0.2)) placement_.sla.iops.total = 300;
  if (timeline.chance(0.1)) placement_.sla.limit = control::Share(0.3);
  if (timeline.chance(0.1)) placement_.sla.reserve = control::Share(0.2);
  if (is_snapshot()) placement_ = {.is_snapshot = true};
  if (name > 'c') placement_.sla.reserve.reset();
  if (is_snapshot()) depth_ = 1;
}

void Tenant::become(const Uuid& uuid, std::uint64_t size) {
  uuid_ = uuid;
  size_ = size;
}

void Tenant::serve_by(Daemon& daemon) {
  if (daemon_ != nullptr) return;
  if (!daemon.serves(uuid_)) daemon.add_disk(uuid_, placement_, {is_snapshot(), true, shared_});
  daemon_ = &daemon;
  std::size_t alive = 0;
  for (Client& client : clients_) {
    if (client.is_dead()) continue;
    ++alive;
    connect(client);
  }
  for (; alive < wanted_clients_; ++alive) add_client();
}

void Tenant::lose_daemon() {
  daemon_ = nullptr;
  while_served_ = {};
}

void Tenant::leave() {
  lose_daemon();
  kill_clients();
  planned_.clear();
}

void Tenant::kill_clients() { std::ranges::for_each(clients_, &Client::die); }

void Tenant::add_client() {
  const auto pid = static_cast<pid_t>(clients_.size() + 1);
  connect(clients_.emplace_back(timeline_, model_, pid, std::bind_front(&Tenant::answered, this)));
}

void Tenant::connect(Client& client) {
  timeline_.after(timeline_.up_to(timeline_.chance(0.3) ? 50ms : 100us), while_served_, [this, &client] {
    client.connect(daemon_->disk(uuid_));
    daemon_->disk(uuid_).runtime.call([this, &client](IssueLoop& /*loop*/) { send_more(client); });
  });
}

void Tenant::start_load() {
  loading_ = true;
  answers_in_load_ = 0;
  for (Client& client : clients_) send_more(client);
}

void Tenant::read_back() {
  if (removed_) return;
  for (const std::uint64_t place : kPlaces) {
    planned_.push_back({.offset = place, .length = std::min(2 * kPlaceSize, size_ - place)});
  }
  for (Client& client : clients_) send_more(client);
}

bool Tenant::is_idle() const {
  return planned_.empty() &&
         std::ranges::all_of(clients_, [](const Client& each) { return each.unanswered() == 0; });
}

void Tenant::send_more(Client& client) {
  while (!client.is_dead() && client.unanswered() < depth_ && (loading_ || !planned_.empty())) {
    client.send(planned_.empty() ? random_command() : planned_.front());
    if (!planned_.empty()) planned_.pop_front();
  }
}

std::uint64_t Tenant::random_place() {
  const std::size_t choice = timeline_.below(kPlaces.size() + 1);
  return choice < kPlaces.size() ? kPlaces.at(choice) : size_ - kPlaceSize;
}

Command Tenant::random_command() {
  if (!is_snapshot() && timeline_.chance(flush_rate_)) return {.op = Op::flush};
  constexpr std::array kOps{Op::read,  Op::read,  Op::read,  Op::read, Op::write,
                            Op::write, Op::write, Op::write, Op::zero, Op::trim};
  Command command{.op = is_snapshot() ? Op::read : kOps.at(timeline_.below(kOps.size()))};
  command.fua = command.modifies() && timeline_.chance(flush_rate_);
  command.no_hole = command.op == Op::zero && timeline_.chance(0.5);

  const std::uint64_t unit = timeline_.chance(0.6) ? store::kMaxSectorSize : DiskModel::kCell;
  const std::uint64_t longest = timeline_.chance(0.06) ? Client::kLargestCommand : kPlaceSize / 2;
  const std::uint64_t place = longest > kPlaceSize ? timeline_.below(size_ - kPlaceSize) : random_place();
  command.offset = round_down(place + timeline_.below(kPlaceSize), unit);
  command.length = std::min(round_up(1 + timeline_.below(longest), unit), size_ - command.offset);
  return command;
}

void Tenant::answered(Client& client, const Command& command, int error) {
  ++coverage_.answers;
  if (error != 0) check_error(command, error);
  if (error == 0 && command.op == Op::read) ++coverage_.reads;
  if (error == 0 && command.op == Op::flush) ++coverage_.flushes;
  if (error == 0 && command.modifies() && !shared_) {
    if (holder_ != nullptr && holder_ != &client && !holder_->is_dead()) {
      throw Violation(fmt::format("two clients write disk {}, which is not shared", name_));
    }
    holder_ = &client;
  }
  // What needs no IO is answered even while the device stalls, and would then make the history endless.
  const bool pauses = ++answers_in_load_ > kBriskAnswers || timeline_.chance(is_snapshot() ? 0.5 : 0.05);
  timeline_.after(timeline_.up_to(pauses ? 100ms + 2ms * answers_in_load_ : 200us), while_served_,
                  [this, &client] { send_more(client); });
  if (!loading_ || !timeline_.chance(death_rate_)) return;
  timeline_.after(timeline_.up_to(2ms), while_served_, [this, &client] {
    if (client.is_dead() || daemon_ == nullptr) return;
    ++coverage_.deaths;
    client.die();
    add_client();
  });
}

bool Tenant::is_dropped() const {
  return is_snapshot() &&
         (daemon_ == nullptr || daemon_->pool().shared_label()->find_snapshot(uuid_)->dropped);
}

void Tenant::check_error(const Command& command, int error) {
  if (error == EIO && device_.has_failed()) {
    if (command.op == Op::flush) ++coverage_.failed_flushes;
  } else if (error == ENOSPC && kind_ == Kind::thin && command.op != Op::read && command.op != Op::trim) {
    ++coverage_.full;
  } else if (error == EIO && is_dropped()) {
    loading_ = false;
  } else if ((error == EBUSY || error == EPERM) && command.modifies() && !shared_) {
    ++coverage_.refusals;
  } else {
    throw Violation(fmt::format("a command to disk {} got errno {} for no reason", name_, error));
  }
}

}  // namespace fairdisk::engine::simulation
