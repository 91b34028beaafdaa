include(GNUInstallDirs)

# The command and the plugin find each other by these relative paths, so an installed tree can be moved.
set(plugin_dir nbdkit/plugins)
file(RELATIVE_PATH command_to_plugin ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR}/${plugin_dir})
file(RELATIVE_PATH plugin_to_command ${CMAKE_INSTALL_FULL_LIBDIR}/${plugin_dir} ${CMAKE_INSTALL_FULL_BINDIR})

add_library(nbdkit-fairdisk-plugin MODULE
  plugin/by_hand.cc plugin/launched.cc plugin/own_engine.cc plugin/parameters.cc plugin/plugin.cc)
target_link_libraries(nbdkit-fairdisk-plugin PRIVATE fairdisk_channel fairdisk_config PkgConfig::nbdkit)
target_compile_definitions(nbdkit-fairdisk-plugin PRIVATE
  FAIRDISK_VERSION="${PROJECT_VERSION}"
  FAIRDISK_BINDIR="${CMAKE_INSTALL_FULL_BINDIR}"
  FAIRDISK_PLUGIN_TO_COMMAND="${plugin_to_command}")

# nodelete: nbdkit skips .close when it quits, so a channel's thread can still be running our code.
set(exports ${CMAKE_CURRENT_SOURCE_DIR}/plugin/exports.map)
target_link_options(nbdkit-fairdisk-plugin PRIVATE
  LINKER:--version-script=${exports} LINKER:--as-needed LINKER:-z,nodelete)
set_target_properties(nbdkit-fairdisk-plugin PROPERTIES
  PREFIX "" LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR} LINK_DEPENDS ${exports})
install(TARGETS nbdkit-fairdisk-plugin LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR}/${plugin_dir})

# Under nbdkit's own prefix, this link lets it find the plugin by name.
pkg_get_variable(nbdkit_plugins nbdkit plugindir)
file(RELATIVE_PATH by_name_dir ${nbdkit_PREFIX} ${nbdkit_plugins})
file(RELATIVE_PATH link_to_plugin ${CMAKE_INSTALL_PREFIX}/${by_name_dir} ${CMAKE_INSTALL_FULL_LIBDIR}/${plugin_dir})
if(link_to_plugin)
  set(link ${CMAKE_CURRENT_BINARY_DIR}/nbdkit-fairdisk-plugin.so)
  file(CREATE_LINK ${link_to_plugin}/nbdkit-fairdisk-plugin.so ${link} SYMBOLIC)
  install(FILES ${link} DESTINATION ${by_name_dir})
endif()

# The direct server's parsers, which need no socket and no engine.
fairdisk_library(nbd_protocol
  SOURCES direct/handshake.cc direct/receive_buffer.cc direct/export_info.cc direct/transmission.cc
  PUBLIC fairdisk_base fairdisk_control)

fairdisk_library(nbd
  SOURCES launcher.cc programs.cc watch.cc direct/server.cc direct/socket_source.cc direct/kernel_link.cc
  PUBLIC fairdisk_base
  PRIVATE fairdisk_engine fairdisk_nbd_protocol)
target_compile_definitions(fairdisk_nbd PRIVATE
  FAIRDISK_PLUGIN="$<TARGET_FILE_NAME:nbdkit-fairdisk-plugin>"
  FAIRDISK_COMMAND_TO_PLUGIN="${command_to_plugin}")
add_dependencies(fairdisk_nbd nbdkit-fairdisk-plugin)
