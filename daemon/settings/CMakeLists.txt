fairdisk_library(settings
  SOURCES held_disks.cc live_settings.cc manager.cc merge.cc observers.cc preflight.cc reconcile.cc reloading.cc
          snapshots.cc space_recall.cc temporaries.cc
  PUBLIC fairdisk_pool
  PRIVATE fairdisk_attach)
