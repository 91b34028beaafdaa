fairdisk_library(channel
  SOURCES client.cc endpoint.cc hello.cc session.cc shared_memory.cc
  PUBLIC fairdisk_base)
