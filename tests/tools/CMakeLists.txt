add_executable(modeldisk modeldisk.cc)
target_link_libraries(modeldisk PRIVATE fairdisk_base PkgConfig::fuse)
