fairdisk_library(config
  SOURCES config.cc document.cc drive.cc encoding.cc hwdb.cc imports.cc keys.cc linux_strings.cc reader.cc
          run_dir.cc small_file.cc values.cc wording.cc
  PUBLIC fairdisk_base
  PRIVATE PkgConfig::toml)
