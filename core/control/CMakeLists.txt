fairdisk_library(control
  SOURCES cost_model.cc depth.cc device_traits.cc dispatcher.cc donation.cc hierarchy.cc iocost.cc
          iocost_period.cc pacing.cc planner.cc runs.cc streams.cc vrate.cc write_surcharge.cc
  PUBLIC Boost::headers)
