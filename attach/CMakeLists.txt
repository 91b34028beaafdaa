fairdisk_library(attach
  SOURCES device.cc loop_device.cc mount_table.cc nbd_device.cc nbd_handshake.cc netlink.cc
          reconnector.cc records.cc sysfs.cc users.cc
  PUBLIC fairdisk_base
  PRIVATE fairdisk_nbd_protocol PkgConfig::genl PkgConfig::mount)
