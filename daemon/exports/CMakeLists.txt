fairdisk_library(exports
  SOURCES admissions.cc attachments.cc channel_listener.cc front_ends.cc loop_file_transport.cc
          loop_transport.cc nbd_transport.cc snapshot_taker.cc ublk_transport.cc volume_backend.cc
  PUBLIC fairdisk_fuse fairdisk_settings fairdisk_volume
  PRIVATE fairdisk_fuse_device fairdisk_nbd fairdisk_ublk)
