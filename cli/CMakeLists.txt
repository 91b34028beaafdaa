fairdisk_library(cli
  SOURCES ask_daemon.cc calibration.cc check.cc figures.cc init.cc inspect.cc json_text.cc pool_setup.cc profile.cc
          reception.cc reconcile.cc run_lock.cc serve.cc status.cc status_json.cc status_table.cc
          plot_file.cc simulate.cc tune.cc admissions.cc erasure.cc known_pools.cc usage.cc
          admin_routes.cc live_settings.cc manage.cc manager.cc merge.cc observers.cc nbd_sockets.cc reloading.cc
          attach.cc attachments.cc full_stop.cc held_disks.cc stop.cc takeover.cc volume_driver.cc
          cgroups.cc freezer.cc
          completions.cc reference.cc unit_generator.cc
          metrics/exporter.cc metrics/exposition.cc metrics/group_ledger.cc metrics/metrics_text.cc
          top/frame.cc top/reading.cc top/screen.cc top/table.cc top/text.cc top/top.cc top/tree.cc
  PUBLIC fairdisk_admin fairdisk_attach fairdisk_channel fairdisk_config fairdisk_control
         fairdisk_engine fairdisk_profile fairdisk_store
  PRIVATE fairdisk_docker fairdisk_fuse fairdisk_nbd fairdisk_plugin fairdisk_scenario fairdisk_tune Boost::json
          PkgConfig::ncurses PkgConfig::systemd)
target_compile_definitions(fairdisk_cli PUBLIC FAIRDISK_VERSION="${PROJECT_VERSION}")

add_executable(fairdisk command_table.cc main.cc)
target_link_libraries(fairdisk PRIVATE fairdisk_cli fairdisk_docker CLI11::CLI11)
set_target_properties(fairdisk PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
install(TARGETS fairdisk)
add_dependencies(fairdisk fairdisk-fuse nbdkit-fairdisk-plugin)
