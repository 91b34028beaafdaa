fairdisk_test(scenario SOURCES papers_test.cc scenario_test.cc LINK fairdisk_scenario)
set_source_files_properties(papers_test.cc PROPERTIES
  COMPILE_DEFINITIONS SCENARIOS="${PROJECT_SOURCE_DIR}/scenarios/")
