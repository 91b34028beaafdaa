add_custom_target(fuzzers)
fairdisk_library(fuzz_driver SOURCES driver.cc PUBLIC fairdisk_base)
add_library(fairdisk_libfuzzer OBJECT libfuzzer.cc)
target_link_libraries(fairdisk_libfuzzer PUBLIC fairdisk_base)

# fairdisk_fuzzer(NAME LIBRARY) makes the program NAME_fuzz from NAME_fuzz.cc. Without libFuzzer, it is the
# quick test fuzz_NAME.
function(fairdisk_fuzzer name library)
  add_executable(${name}_fuzz ${name}_fuzz.cc)
  add_dependencies(fuzzers ${name}_fuzz)
  if(FAIRDISK_FUZZ)
    target_link_libraries(${name}_fuzz PRIVATE fairdisk_libfuzzer ${library} -fsanitize=fuzzer)
  else()
    target_link_libraries(${name}_fuzz PRIVATE fairdisk_fuzz_driver ${library})
    fairdisk_run(fuzz_${name} COMMAND ${name}_fuzz)
  endif()
endfunction()

fairdisk_fuzzer(channel fairdisk_channel)
fairdisk_fuzzer(kernel_strings fairdisk_config)
fairdisk_fuzzer(label fairdisk_store)
fairdisk_fuzzer(nbd fairdisk_nbd_protocol)
fairdisk_fuzzer(values fairdisk_config)
