fairdisk_library(attach
  SOURCES device.cc helper.cc keeper.cc loop_device.cc mount_table.cc nbd_device.cc netlink.cc
          reconnector.cc records.cc sysfs.cc ublk_device.cc users.cc
  PUBLIC fairdisk_base
  PRIVATE PkgConfig::genl PkgConfig::mount PkgConfig::uring)
