fairdisk_library(config
  SOURCES config.cc document.cc encoding.cc keys.cc reader.cc run_dir.cc values.cc wording.cc
  PUBLIC fairdisk_base
  PRIVATE PkgConfig::toml)
