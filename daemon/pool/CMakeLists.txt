fairdisk_library(pool
  SOURCES calibration.cc erasure.cc known_pools.cc pool_setup.cc
  PUBLIC fairdisk_admin fairdisk_engine fairdisk_profile
  PRIVATE fairdisk_plugin)
