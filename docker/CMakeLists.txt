fairdisk_library(docker
  SOURCES caller.cc driver.cc formats.cc helper.cc holders.cc host_file_systems.cc mounts.cc
          protocol.cc volumes.cc
  PUBLIC fairdisk_admin fairdisk_base
  PRIVATE fairdisk_attach fairdisk_config fairdisk_store Boost::json PkgConfig::mount)
