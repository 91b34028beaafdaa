fairdisk_library(sim
  SOURCES devices.cc simulation.cc workload.cc
  PUBLIC fairdisk_control)
