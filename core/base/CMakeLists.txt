fairdisk_library(base
  SOURCES error.cc mapping.cc uuid.cc
  PUBLIC Boost::headers fmt::fmt Threads::Threads)
