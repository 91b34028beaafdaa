fairdisk_test(config
  SOURCES config_test.cc encoding_test.cc manual_test.cc values_test.cc
  LINK fairdisk_config)
set_source_files_properties(manual_test.cc PROPERTIES
  COMPILE_DEFINITIONS CONFIG_MANUAL="${PROJECT_SOURCE_DIR}/docs/config.md")
