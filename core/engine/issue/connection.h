#pragma once

#include <boost/intrusive/list.hpp>
#include <cstdint>
#include <deque>
#include <memory>

#include "core/base/mapping.h"
#include "core/engine/issue/disk.h"
#include "core/engine/issue/job.h"
#include "core/engine/source.h"
#include "core/ordering/invariants.h"

namespace fairdisk::engine {

class ConnectionTable;

// How long a connection's commands may be made to wait, when `unanswered` of them are here and its front
// end shows `window` at once.
control::Duration max_wait_for(std::uint32_t unanswered, std::uint32_t window);

// A source of commands, bound to a disk.
class Connection : private Source::Listener {
 public:
  Connection(ConnectionTable& table, JobContext& context, Disk& disk, const Admission& admission,
             std::unique_ptr<Source> source);

  Disk& disk() const { return disk_; }
  Source& source() const { return *source_; }
  const Holder& holder() const { return admission_.holder; }

  bool is_writer() const { return admission_.writing == channel::Writing::granted; }

  // While it is open.
  bool holds() const { return registrant_->holds; }
  bool may_write() const { return is_writer() && (holds() || !disk_.lease.rules().read_only); }
  bool lease_allows(const Command& command) {
    return command.op == control::Op::flush || disk_.lease.allows(*registrant_, command.modifies());
  }

  void take_commands();
  void answer(std::uint32_t slot, int error);
  void drop() { --unanswered_; }  // a command ends without an answer

  ordering::LossCursor losses() const { return {*disk_.flushes.record, admission_.losses}; }

  // Takes no more commands, and abandons those that it has.
  void close();
  bool closed() const { return closed_; }
  bool ended() const { return closed_ && unanswered_ == 0 && source_->quiet(); }

  boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> polled;

 private:
  void commands_wait() override;
  void hung_up() override { close(); }

  ConnectionTable& table_;
  Disk& disk_;
  std::unique_ptr<Source> source_;
  Mapping sectors_;  // one for each job; untouched, and so free, unless writes are unaligned
  std::deque<Job> jobs_;
  const Admission admission_;
  Lease::Registrant* registrant_ = nullptr;
  std::uint32_t unanswered_ = 0;
  bool closed_ = false;
};

}  // namespace fairdisk::engine
