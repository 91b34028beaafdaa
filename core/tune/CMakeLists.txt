fairdisk_library(tune
  SOURCES contest.cc report.cc sweep.cc tuner.cc
  PUBLIC fairdisk_chart fairdisk_config fairdisk_control fairdisk_profile)
