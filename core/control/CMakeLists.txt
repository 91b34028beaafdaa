fairdisk_library(control
  SOURCES cost_model.cc debt.cc depth.cc device_traits.cc dispatcher.cc dispatcher_changes.cc
          disk_time.cc donation.cc fairio.cc hierarchy.cc holding.cc load_bound.cc wdt.cc
          iocost.cc iocost_period.cc levels.cc limits.cc overdue.cc pacing.cc planner.cc reserves.cc runs.cc
          speed.cc streams.cc vrate.cc water_level.cc write_surcharge.cc
  PUBLIC Boost::headers)
