fairdisk_library(config
  SOURCES access.cc admission.cc config.cc document.cc drive.cc host_check.cc hwdb.cc
          imports.cc keys.cc linux_strings.cc model.cc paths_only.cc reader.cc run_dir.cc set_key.cc
          small_file.cc values.cc wording.cc
  PUBLIC fairdisk_base
  PRIVATE PkgConfig::toml)
