# Whichever tests run, these two run before and after them. The second fails on a report from any process.
add_executable(faults faults.cc)
set(faults_asan overrun overflow)
set(faults_tsan race)
set(findings ${CMAKE_CURRENT_SOURCE_DIR}/findings.sh)
add_test(NAME sanitizer_is_armed
  COMMAND ${findings} begin ${findings_dir} $<TARGET_FILE:faults> ${faults_${FAIRDISK_SANITIZER}})
add_test(NAME sanitizer_findings COMMAND ${findings} end ${findings_dir})
set_tests_properties(sanitizer_is_armed PROPERTIES FIXTURES_SETUP sanitizer)
set_tests_properties(sanitizer_findings PROPERTIES FIXTURES_CLEANUP sanitizer)

find_program(NBDKIT nbdkit REQUIRED)
configure_file(nbdkit.sh.in ${PROJECT_BINARY_DIR}/preloaded/nbdkit @ONLY USE_SOURCE_PERMISSIONS)
