fairdisk_library(engine
  SOURCES catalog.cc channel_source.cc connection.cc device_flush.cc device_queue.cc discarder.cc engine.cc
          eraser.cc flusher.cc histogram.cc lease.cc hub.cc issue_loop.cc issue_thread.cc job.cc mailbox.cc meter.cc planning.cc
          remote_link.cc scrub_map.cc scrubber.cc statistics.cc steps.cc switchboard.cc threads.cc write_order.cc
  PUBLIC fairdisk_base fairdisk_channel fairdisk_control fairdisk_store)
