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

# fairdisk_test(NAME SOURCES ... [FIGURES ...] LINK ...) makes the doctest program NAME_test, and the CTest test
# NAME. No case of it can be skipped. FIGURES are sources that judge long simulations by their numbers. A
# sanitizer would only repeat the paths that the others take, so it goes without them.
function(fairdisk_test name)
  cmake_parse_arguments(PARSE_ARGV 1 arg "" "" "SOURCES;FIGURES;LINK")
  add_executable(${name}_test ${arg_SOURCES})
  if(NOT FAIRDISK_SANITIZER OR FAIRDISK_LINT)
    target_sources(${name}_test PRIVATE ${arg_FIGURES})
  endif()
  target_link_libraries(${name}_test PRIVATE fairdisk_test_main ${arg_LINK})
  fairdisk_run(${name} COMMAND ${name}_test --no-skip)
endfunction()

# cxx_targets(DIRECTORY VARIABLE) lists the targets in and below a directory that have C++ sources.
function(cxx_targets directory variable)
  set(found)
  get_directory_property(targets DIRECTORY ${directory} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(sources ${target} SOURCES)
    if(sources MATCHES "[.]cc(;|$)")
      list(APPEND found ${target})
    endif()
  endforeach()
  get_directory_property(directories DIRECTORY ${directory} SUBDIRECTORIES)
  foreach(below IN LISTS directories)
    cxx_targets(${below} targets)
    list(APPEND found ${targets})
  endforeach()
  set(${variable} ${found} PARENT_SCOPE)
endfunction()
