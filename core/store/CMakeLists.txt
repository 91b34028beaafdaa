fairdisk_library(map
  SOURCES extents.cc map/allocator.cc map/batch.cc map/block_map.cc map/block_map_reclaim.cc map/item.cc
          map/members.cc map/page.cc map/page_cache.cc map/region.cc map/table.cc map/tree.cc map/tree_writer.cc
  PUBLIC fairdisk_base
  PRIVATE PkgConfig::xxhash)

fairdisk_library(store
  SOURCES blank.cc change.cc device.cc device_file.cc file_watch.cc free_space.cc identity.cc inspection.cc
          label.cc label_body.cc label_slots.cc layout.cc map_reader.cc map_recovery.cc map_space.cc open.cc
          pool.cc pool_maps.cc ring.cc verification.cc waits.cc zero_map.cc
  PUBLIC fairdisk_base fairdisk_map fairdisk_ordering PkgConfig::uring
  PRIVATE Boost::json PkgConfig::blkid)
