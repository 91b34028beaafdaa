fairdisk_library(volume
  SOURCES formats.cc freeze.cc helper.cc host_file_systems.cc mounted.cc mounter.cc provision.cc publisher.cc
  PUBLIC fairdisk_attach fairdisk_config
  PRIVATE fairdisk_store PkgConfig::mount)
