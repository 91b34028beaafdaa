fairdisk_library(scenario
  SOURCES device_keys.cc fields.cc iolog.cc plot.cc run.cc scenario.cc tally.cc
  PUBLIC fairdisk_chart fairdisk_config fairdisk_sim)
