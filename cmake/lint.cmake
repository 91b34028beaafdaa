# Most of clang-tidy's time goes to the headers of libraries. So the preset lint, which is never built, joins the
# product into one unit and the unit tests into another. Include this last.
function(join_for_lint name pattern)
  add_library(${name} OBJECT)
  cxx_targets(${PROJECT_SOURCE_DIR} targets)
  list(FILTER targets INCLUDE REGEX ${pattern})
  list(FILTER targets EXCLUDE REGEX "fuzz|test_main")
  foreach(target IN LISTS targets)
    get_target_property(directory ${target} SOURCE_DIR)
    get_target_property(sources ${target} SOURCES)
    list(TRANSFORM sources PREPEND ${directory}/ REGEX "^[^/]")
    target_sources(${name} PRIVATE ${sources})
    target_compile_definitions(${name} PRIVATE $<TARGET_PROPERTY:${target},COMPILE_DEFINITIONS>)
    target_include_directories(${name} PRIVATE $<TARGET_PROPERTY:${target},INCLUDE_DIRECTORIES>)
    target_link_libraries(${name} PRIVATE PkgConfig::fuse PkgConfig::genl PkgConfig::mount)  # as system headers
    set_target_properties(${target} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
  endforeach()
endfunction()

join_for_lint(lint_product "^fairdisk_|^nbdkit")
join_for_lint(lint_tests "_test$")
