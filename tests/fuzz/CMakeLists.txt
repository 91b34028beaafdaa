add_custom_target(fuzzers)
fairdisk_library(fuzz_driver SOURCES driver.cc PUBLIC fairdisk_base)
add_library(fairdisk_libfuzzer OBJECT libfuzzer.cc)
target_link_libraries(fairdisk_libfuzzer PUBLIC fairdisk_base)

# fairdisk_fuzzer(NAME LIBRARY SOURCE...) makes the program NAME_fuzz from NAME_fuzz.cc. Under libFuzzer it
# takes just these sources of the library, which keeps that slow build short. Otherwise it is the quick test
# fuzz_NAME.
function(fairdisk_fuzzer name library)
  add_executable(${name}_fuzz ${name}_fuzz.cc)
  add_dependencies(fuzzers ${name}_fuzz)
  if(FAIRDISK_FUZZ)
    list(TRANSFORM ARGN PREPEND ${PROJECT_SOURCE_DIR}/)
    target_sources(${name}_fuzz PRIVATE ${ARGN})
    target_link_libraries(${name}_fuzz PRIVATE fairdisk_libfuzzer Boost::json -fsanitize=fuzzer)
  else()
    target_link_libraries(${name}_fuzz PRIVATE fairdisk_fuzz_driver ${library})
    add_test(NAME fuzz_${name} COMMAND ${name}_fuzz)
    set_tests_properties(fuzz_${name} PROPERTIES TIMEOUT 300)
  endif()
endfunction()

fairdisk_fuzzer(channel fairdisk_channel core/channel/doorbell.cc core/channel/endpoint.cc core/channel/hello.cc
                core/channel/shared_memory.cc)
fairdisk_fuzzer(encoding fairdisk_config core/config/encoding.cc)
fairdisk_fuzzer(kernel_strings fairdisk_config core/config/hwdb.cc core/config/linux_strings.cc
                core/config/model.cc core/config/wording.cc)
fairdisk_fuzzer(label fairdisk_store core/store/extents.cc core/store/label.cc core/store/label_body.cc
                core/store/layout.cc core/store/zero_map.cc)
fairdisk_fuzzer(nbd fairdisk_nbd_protocol nbd/direct/arena.cc nbd/direct/handshake.cc nbd/direct/inbox.cc
                nbd/direct/terms.cc nbd/direct/transmission.cc)
fairdisk_fuzzer(values fairdisk_config core/config/values.cc core/config/wording.cc)
