fairdisk_library(engine
  SOURCES engine.cc histogram.cc pool_change.cc statistics.cc
          issue/channel_source.cc issue/connection.cc issue/connection_table.cc issue/device_queue.cc
          issue/discarder.cc issue/issue_loop.cc issue/job.cc issue/lease.cc issue/steps.cc
          map/checkpointer.cc map/log_writer.cc map/map_table.cc map/mapped_io.cc map/pool_worker.cc
          map/provisioner.cc map/reclaimer.cc map/reclaimer_release.cc map/served_map.cc map/status_scan.cc
          map/task.cc
          scheduler/registry.cc scheduler/remote_link.cc scheduler/scheduler.cc
          scrub/eraser.cc scrub/scrub_map.cc scrub/scrubber.cc
          threads/issue_thread.cc threads/mailbox.cc threads/system_runtime.cc threads/threads.cc
  PUBLIC fairdisk_base fairdisk_channel fairdisk_control fairdisk_store)
