# fairdisk_library(NAME SOURCES ... [PUBLIC ...] [PRIVATE ...]) makes fairdisk_NAME.
function(fairdisk_library name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;PUBLIC;PRIVATE")
  add_library(fairdisk_${name} STATIC ${arg_SOURCES})
  target_include_directories(fairdisk_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(fairdisk_${name} PUBLIC ${arg_PUBLIC} PRIVATE ${arg_PRIVATE})
endfunction()

# fairdisk_run(NAME COMMAND ... [PROPERTIES ...]) makes the CTest test NAME.
function(fairdisk_run name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "COMMAND;PROPERTIES")
  add_test(NAME ${name} COMMAND ${arg_COMMAND})
  set_tests_properties(${name} PROPERTIES TIMEOUT 900 FIXTURES_REQUIRED sanitizer ${arg_PROPERTIES})
endfunction()

# fairdisk_test(NAME SOURCES ... LINK ...) makes the doctest program NAME_test, and the CTest test NAME.
# No case of it can be skipped.
function(fairdisk_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;LINK")
  add_executable(${name}_test ${arg_SOURCES})
  target_link_libraries(${name}_test PRIVATE fairdisk_test_main ${arg_LINK})
  fairdisk_run(${name} COMMAND ${name}_test --no-skip)
endfunction()
