fairdisk_library(control
  SOURCES capacity.cc cost_model.cc depth.cc device_traits.cc dispatcher.cc dispatcher_changes.cc hierarchy.cc
          overdue.cc streams.cc
          fairio/disk_time.cc fairio/fairio.cc
          iocost/debt.cc iocost/donation.cc iocost/elevator.cc iocost/iocost.cc iocost/iocost_period.cc
          iocost/planner.cc iocost/vrate.cc
          argon/turns.cc argon/turns_accounting.cc argon/write_cache.cc
          wdt/wdt.cc
          zygaria/throttled_queues.cc zygaria/levels.cc zygaria/limits.cc zygaria/reserves.cc zygaria/water_level.cc
  PUBLIC Boost::headers)
