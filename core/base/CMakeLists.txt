fairdisk_library(base
  SOURCES descriptors.cc error.cc journal.cc log.cc mapping.cc process.cc reclaim.cc tool.cc unix_socket.cc
          tcp_address.cc
          tcp_listener.cc text.cc uuid.cc
  PUBLIC Boost::headers fmt::fmt Threads::Threads)
