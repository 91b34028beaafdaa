#pragma once

#include <boost/intrusive/list.hpp>
#include <memory>

#include "core/engine/issue/device_queue.h"
#include "core/engine/issue/steps.h"
#include "core/engine/map/status_scan.h"
#include "core/engine/scrub/scrubber.h"
#include "core/engine/source.h"
#include "core/ordering/write_order.h"
#include "core/store/file_watch.h"

namespace fairdisk::engine {

class Connection;
struct JobContext;

// Carries one command from its arrival to its answer, step by step. Each slot of a connection has one.
class Job : private Operation,
            private ordering::WriteOrder::Claim,
            private Scrubber::Waiter,
            private MappedIo::Listener {
 public:
  // `sector` is aligned room for one sector, which no front end can reach.
  Job(JobContext& context, Connection& connection, std::byte* sector);

  void begin(const Arrival& arrival, control::Duration may_wait);

  // For a job that has been taken off JobContext::deferred. The first is false while the lease is another's.
  bool try_to_start();
  void refuse(int errno_value) { end(errno_value); }
  Connection& connection() const { return connection_; }
  control::Instant began() const { return began_; }

  // Nothing more of it goes to the device. If that leaves it incomplete, it ends without an answer.
  void abandon();

  // Takes the next step. For a job that has been taken off JobContext::ready.
  void proceed();
  boost::intrusive::list_member_hook<boost::intrusive::link_mode<boost::intrusive::auto_unlink>> ready;

 private:
  void start();
  Capabilities capabilities() const;
  Step next_step() const;
  bool needs_commit();
  bool needs_flush();
  void take_step();
  void charge_caps();
  void send(control::Op kind, std::byte* buffer, bool durable = false);
  void send_mapped(const MappedIo::Request& request);
  void scan_status();
  std::byte* tenant_data(std::uint64_t disk_offset) const;
  void patch_sector();
  bool flush_failed_for_another_disk() const;
  void retry_step();
  void stop_writing(bool needs_flush);
  int check_durability(int outcome);
  void end(int outcome);

  void issued(const control::Piece& piece) override;
  void failed() override { stop_writing(false); }
  void finished() override;
  void granted() override;
  void granule_settled(int errno_value) override;
  void step_issued() override;
  void step_ended(int errno_value) override;
  std::optional<control::Request::Command> take_command() override;

  enum class Stage : std::uint8_t { free, queued, in_flight };

  JobContext& context_;
  Connection& connection_;
  Disk& disk_;
  std::byte* sector_;
  std::unique_ptr<MappedIo> mapped_;  // once the disk has had a map
  std::unique_ptr<StatusScan> scan_;  // once it is needed

  Arrival arrival_;
  control::Instant began_;
  ServedMap* map_ = nullptr;  // the disk's when the command started
  Progress progress_;
  Step step_;
  Stage stage_ = Stage::free;
  bool started_ = false;
  bool committed_ = false;  // the map's log, for this command
  bool abandoned_ = false;
  bool uncounted_ = false;  // caps have yet to see the command
  bool writing_ = false;    // as the flush queue has been told
};

// What all jobs work with.
struct JobContext {
  const control::Instant& now;
  DeviceQueue& device;
  ordering::ThreadFlushQueue& flushes;
  Scrubber& scrubber;
  store::FileWatch& pool_file;
  MapContext& maps;

  using Jobs =
      boost::intrusive::list<Job, boost::intrusive::member_hook<Job, decltype(Job::ready), &Job::ready>,
                             boost::intrusive::constant_time_size<false>>;

  // Jobs whose wait has ended. They go on from the issue loop, so that one cannot recurse into the next.
  Jobs ready;
  Jobs deferred;  // they wait for a lease
  Jobs paused;    // and these for a change to the pool

  FaultLog loss_log{log::Level::error};

  void resume_ready_jobs();
  void resume_paused_jobs();
};

}  // namespace fairdisk::engine
