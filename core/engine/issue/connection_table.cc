#include "core/engine/issue/connection_table.h"

#include <poll.h>

#include <algorithm>
#include <cerrno>
#include <tuple>
#include <vector>

namespace fairdisk::engine {
namespace {

using namespace std::chrono_literals;

// A front end hears that its client has closed a file only after the client has gone on, perhaps to start the
// next one. So a command that finds the disk held waits this long before it is refused.
constexpr auto kHandoverTime = 250ms;
constexpr auto kReviewPause = 2ms;

}  // namespace

// The old connection's writes must be dropped or made exclusive before the new one's first arrives,
// and the ring may not yet have told us that it has gone.
void ConnectionTable::connect(Disk& disk, const Admission& admission, std::unique_ptr<Source> source) {
  close_departed(disk);
  connections_.emplace(std::piecewise_construct, std::tuple(disk.node),
                       std::forward_as_tuple(*this, context_, disk, admission, std::move(source)));
}

// Nearly always all are still there, and one system call can say so.
void ConnectionTable::close_departed(const Disk& disk) {
  std::vector<pollfd> sockets;
  for (const Connection& connection : connections_to(disk)) {
    if (connection.closed()) continue;
    for (const int socket : connection.source().sockets()) {
      if (socket >= 0) sockets.push_back({.fd = socket, .events = POLLRDHUP});
    }
  }
  if (::poll(sockets.data(), sockets.size(), 0) == 0) return;

  for (Connection& connection : connections_to(disk)) {
    if (!connection.closed() && connection.source().gone()) connection.close();
  }
}

void ConnectionTable::close_writers(const Disk& disk) {
  for (Connection& connection : connections_to(disk)) {
    if (connection.is_writer() || connection.holder().kind == Holder::Kind::device) connection.close();
  }
}

void ConnectionTable::close_all() {
  for (auto& [disk, connection] : connections_) {
    connection.disk().lease.keep_for_next_engine();
    connection.close();
  }
}

// Closing a connection takes its jobs off either list.
void ConnectionTable::review_deferred() {
  const control::Instant now = context_.now;
  if (context_.deferred.empty() || now < next_review_) return;
  next_review_ = now + kReviewPause;
  JobContext::Jobs jobs;
  jobs.swap(context_.deferred);
  while (!jobs.empty()) {
    Job& job = jobs.front();
    Disk& disk = job.connection().disk();
    const bool overdue = now >= std::max(job.began() + kHandoverTime, disk.lease.awaited_until());
    if (overdue) close_departed(disk);
    if (!job.ready.is_linked()) continue;
    jobs.pop_front();
    if (job.try_to_start()) continue;
    overdue && !holder_is_leaving(disk) ? refuse(job) : context_.deferred.push_back(job);
  }
}

control::Instant ConnectionTable::wake_time() const {
  return context_.deferred.empty() ? control::kNever : next_review_;
}

bool ConnectionTable::holder_is_leaving(const Disk& disk) {
  const auto stays = [](const Connection& each) {
    return !each.closed() && each.holds() && !each.source().leaving();
  };
  return std::ranges::none_of(connections_to(disk), stays) &&
         !disk.lease.state().is_held_by(Holder::Kind::device);
}

void ConnectionTable::refuse(Job& job) {
  const Disk& disk = job.connection().disk();
  if (refusals_.is_due(context_.now)) {
    refusals_.report(
        context_.now,
        "disk {}: refusing {}, as {} holds the disk; if they are to use it together, as fio's forked "
        "jobs or a live migration do, set shared = true, or \"read\" for readers",
        disk.name, job.connection().holder().text(), disk.lease.state().holders.front().text());
  }
  job.refuse(EBUSY);
}

void ConnectionTable::take_commands() {
  if (polled_.empty()) return;
  for (Connection& connection : polled_) connection.disk().blanked = 0;
  for (Connection& connection : polled_) connection.take_commands();
  polled_.shift_forward();  // so that each has its time of coming first
}

void ConnectionTable::free_ended() {
  std::erase_if(closing_, [this](Connection* connection) {
    if (!connection->ended()) return false;
    auto entry = connections_.lower_bound(connection->disk().node);
    while (&entry->second != connection) ++entry;
    connections_.erase(entry);
    return true;
  });
}

bool ConnectionTable::arm() {
  polled_.remove_if([](const Connection& connection) {
    if (connection.closed() || connection.source().arm()) return true;
    connection.source().disarm();
    return false;
  });
  return polled_.empty();
}

void ConnectionTable::start_polling(Connection& connection) {
  if (connection.polled.is_linked()) return;
  connection.source().disarm();
  polled_.push_back(connection);
}

}  // namespace fairdisk::engine
