fairdisk_library(cli
  SOURCES assignments.cc backups.cc check.cc completions.cc init.cc inspect.cc manage.cc plot_file.cc
          profile.cc progress_bar.cc reference.cc simulate.cc snapshots.cc status.cc stop.cc tune.cc
          top/frame.cc top/reading.cc top/screen.cc top/table.cc top/text.cc top/top.cc top/tree.cc
  PUBLIC fairdisk_backup fairdisk_daemon
  PRIVATE fairdisk_scenario fairdisk_tune PkgConfig::ncurses)
target_compile_definitions(fairdisk_cli PUBLIC FAIRDISK_VERSION="${PROJECT_VERSION}")

add_executable(fairdisk command_table.cc main.cc)
target_link_libraries(fairdisk PRIVATE fairdisk_cli CLI11::CLI11)
set_target_properties(fairdisk PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS fairdisk)
add_dependencies(fairdisk fairdisk-fuse nbdkit-fairdisk-plugin)
