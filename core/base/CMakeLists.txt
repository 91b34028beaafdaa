fairdisk_library(base
  SOURCES arena.cc bundled_file.cc descriptors.cc error.cc figures.cc holder.cc journal.cc log.cc mapping.cc owner_lock.cc process.cc reclaim.cc
          tcp_address.cc tcp_listener.cc text.cc tool.cc unix_socket.cc uuid.cc
  PUBLIC Boost::headers fmt::fmt Threads::Threads)
