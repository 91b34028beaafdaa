fairdisk_library(channel
  SOURCES async_client.cc client.cc dialer.cc doorbell.cc endpoint.cc hello.cc huge_pages.cc ledger.cc session.cc
          shared_memory.cc succession.cc
  PUBLIC fairdisk_base)
