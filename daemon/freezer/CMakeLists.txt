fairdisk_library(freezer
  SOURCES cgroups.cc freezer.cc
  PUBLIC fairdisk_settings)
