add_compile_definitions(FAIRDISK_VERSION="${PROJECT_VERSION}")

# A folder may link only to folders above it in this list.
add_subdirectory(pool)
add_subdirectory(settings)
add_subdirectory(freezer)
add_subdirectory(exports)
add_subdirectory(api)

fairdisk_library(daemon
  SOURCES run_lock.cc serve.cc shutdown.cc takeover.cc unit_generator.cc
  PUBLIC fairdisk_api fairdisk_freezer
  PRIVATE fairdisk_docker PkgConfig::systemd)
