fairdisk_test(plugin SOURCES cost_plugin_test.cc LINK fairdisk_plugin)
target_compile_definitions(plugin_test PRIVATE
  PLUGINS="${CMAKE_CURRENT_BINARY_DIR}" EXAMPLE="$<TARGET_FILE:raid_cost_model>")
add_dependencies(plugin_test raid_cost_model)

foreach(variant IN ITEMS plain no_symbol wrong_version too_small no_cost)
  add_library(${variant}_plugin MODULE fixed_cost.c)
  target_link_libraries(${variant}_plugin PRIVATE fairdisk_sdk)
  string(TOUPPER ${variant} macro)
  target_compile_definitions(${variant}_plugin PRIVATE ${macro})
  set_target_properties(${variant}_plugin PROPERTIES PREFIX "" OUTPUT_NAME ${variant})
  add_dependencies(plugin_test ${variant}_plugin)
endforeach()
