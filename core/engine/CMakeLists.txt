fairdisk_library(engine
  SOURCES device_flush.cc engine.cc flusher.cc histogram.cc meter.cc statistics.cc write_order.cc
          issue/channel_source.cc issue/connection.cc issue/connection_table.cc issue/device_queue.cc
          issue/discarder.cc issue/issue_loop.cc issue/job.cc issue/lease.cc issue/steps.cc
          scheduler/planning.cc scheduler/registry.cc scheduler/remote_link.cc scheduler/scheduler.cc
          scrub/eraser.cc scrub/scrub_map.cc scrub/scrubber.cc
          threads/issue_thread.cc threads/mailbox.cc threads/threads.cc
  PUBLIC fairdisk_base fairdisk_channel fairdisk_control fairdisk_store)
