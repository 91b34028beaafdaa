include(GNUInstallDirs)

# The command finds the front end by this relative path, so an installed tree can be moved.
file(RELATIVE_PATH command_to_front_end ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBEXECDIR}/fairdisk)

fairdisk_library(fuse
  SOURCES control.cc control_connection.cc launcher.cc mount_point.cc
  PUBLIC fairdisk_base fairdisk_config)
target_compile_definitions(fairdisk_fuse PRIVATE
  FAIRDISK_COMMAND_TO_FRONT_END="${command_to_front_end}")

fairdisk_library(fuse_device SOURCES device_mount.cc device_source.cc PUBLIC fairdisk_engine)

add_executable(fairdisk-fuse
  front_end/directory.cc front_end/main.cc front_end/mount.cc front_end/open_file.cc front_end/open_files.cc
  front_end/operations.cc front_end/server.cc)
target_link_libraries(fairdisk-fuse PRIVATE fairdisk_channel fairdisk_fuse PkgConfig::fuse)
set_target_properties(fairdisk-fuse PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS fairdisk-fuse RUNTIME DESTINATION ${CMAKE_INSTALL_LIBEXECDIR}/fairdisk)
