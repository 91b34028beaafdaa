fairdisk_library(docker
  SOURCES caller.cc driver.cc holders.cc mounts.cc protocol.cc volumes.cc
  PUBLIC fairdisk_admin fairdisk_volume)
