fairdisk_library(base
  SOURCES error.cc log.cc mapping.cc text.cc uuid.cc
  PUBLIC Boost::headers fmt::fmt Threads::Threads
  PRIVATE spdlog::spdlog)
