#pragma once

#include <boost/intrusive/list.hpp>
#include <map>
#include <memory>
#include <ranges>
#include <vector>

#include "core/engine/issue/connection.h"

namespace fairdisk::engine {

// Owns the connections. Only the polled ones are looked at: those that have rung or been answered since the
// issue thread last slept. The others are armed, and cost nothing.
class ConnectionTable {
 public:
  explicit ConnectionTable(JobContext& context) : context_(context) {}

  void connect(Disk& disk, const Admission& admission, std::unique_ptr<Source> source);

  // Closes those of the disk's connections that have gone, whether or not they have said so.
  void close_departed(const Disk& disk);
  void close_writers(const Disk& disk);  // and a device that only reads
  void close_all();
  bool empty() const { return connections_.empty(); }  // these two count closed ones whose IO has yet to end
  bool has_any(const Disk& disk) const { return connections_.contains(disk.node); }

  void take_commands();
  void free_ended();

  // Lets the commands that wait for a lease go on, or refuses them.
  void review_deferred();
  control::Instant wake_time() const;

  // Before sleeping. False if commands wait, and so there must be no sleep.
  bool arm();

  // For connections.
  void start_polling(Connection& connection);
  void note_closed(Connection& connection) { closing_.push_back(&connection); }

 private:
  using Hook = boost::intrusive::member_hook<Connection, decltype(Connection::polled), &Connection::polled>;

  auto connections_to(const Disk& disk) {
    const auto [first, last] = connections_.equal_range(disk.node);
    return std::ranges::subrange(first, last) | std::views::values;
  }
  bool holder_is_leaving(const Disk& disk);
  void refuse(Job& job);

  JobContext& context_;
  control::Instant next_review_;
  FaultLog refusals_{log::Level::warn};
  std::multimap<control::NodeId, Connection> connections_;  // by their disk's
  std::vector<Connection*> closing_;
  boost::intrusive::list<Connection, Hook, boost::intrusive::constant_time_size<false>> polled_;
};

}  // namespace fairdisk::engine
