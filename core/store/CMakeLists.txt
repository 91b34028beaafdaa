fairdisk_library(store
  SOURCES blank.cc device.cc device_file.cc extents.cc file_watch.cc identity.cc inspection.cc label.cc
          label_body.cc label_slots.cc layout.cc open.cc pool.cc ring.cc waits.cc zero_map.cc
  PUBLIC fairdisk_base fairdisk_ordering PkgConfig::uring
  PRIVATE Boost::json PkgConfig::blkid)
