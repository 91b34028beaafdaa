fairdisk_library(profile
  SOURCES fit.cc profile.cc profiler.cc space.cc target.cc trial.cc
  PUBLIC fairdisk_control fairdisk_store)
