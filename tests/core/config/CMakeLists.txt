fairdisk_test(config
  SOURCES access_test.cc admission_test.cc config_test.cc document_test.cc drive_test.cc
          hwdb_test.cc linux_strings_test.cc manual_test.cc values_test.cc
  LINK fairdisk_config)
target_compile_definitions(config_test PRIVATE DOCS="${PROJECT_SOURCE_DIR}/docs/")
