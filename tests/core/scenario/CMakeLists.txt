fairdisk_test(scenario SOURCES scenario_test.cc FIGURES papers_test.cc LINK fairdisk_scenario)
target_compile_definitions(scenario_test PRIVATE SCENARIOS="${PROJECT_SOURCE_DIR}/scenarios/")
