fairdisk_library(channel
  SOURCES async_client.cc client.cc connector.cc doorbell.cc endpoint.cc hello.cc huge_pages.cc quota.cc session.cc
          shared_memory.cc write_barrier.cc
  PUBLIC fairdisk_base fairdisk_control)
