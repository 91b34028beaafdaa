fairdisk_library(ordering
  SOURCES flush_queue.cc flushes_in_flight.cc loss_record.cc write_order.cc
  PUBLIC fairdisk_base)
