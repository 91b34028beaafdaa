# The flags behind FAIRDISK_SANITIZER and FAIRDISK_FUZZ. See docs/contributing.md.
if(NOT FAIRDISK_SANITIZER)
  return()
elseif(NOT CMAKE_CXX_COMPILER_ID STREQUAL Clang)
  message(FATAL_ERROR "FAIRDISK_SANITIZER needs clang; use the preset asan, tsan or fuzz")
elseif(FAIRDISK_SANITIZER STREQUAL asan)
  # The check of virtual pointers needs a pipe, and tests leave the daemon without a descriptor to spare.
  set(sanitize -fsanitize=address,undefined -fno-sanitize=vptr -fno-sanitize-recover=all)
elseif(FAIRDISK_SANITIZER STREQUAL tsan)
  set(sanitize -fsanitize=thread)
else()
  message(FATAL_ERROR "FAIRDISK_SANITIZER is \"${FAIRDISK_SANITIZER}\"; it can be asan or tsan")
endif()

add_compile_options(${sanitize} -gline-tables-only -fno-omit-frame-pointer)
add_compile_options(-Wno-shadow)  # in a joined unit, names would shadow those of other files
add_compile_options(-Wno-deprecated-declarations)  # Clang finds some inside libstdc++ 12
add_compile_definitions(_GLIBCXX_ASSERTIONS)
add_link_options(${sanitize})

if(FAIRDISK_FUZZ)
  add_compile_options(-O1 -fsanitize=fuzzer-no-link)
  return()
endif()

# The runtime is a shared library, so that nbdkit can preload it for the plugin.
execute_process(COMMAND_ERROR_IS_FATAL ANY OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE sanitizer_runtime
  COMMAND ${CMAKE_CXX_COMPILER} -print-file-name=libclang_rt.${FAIRDISK_SANITIZER}-${CMAKE_SYSTEM_PROCESSOR}.so)
cmake_path(GET sanitizer_runtime PARENT_PATH runtime_dir)
add_link_options(-shared-libsan LINKER:-rpath,${runtime_dir})

# Every program has the options built in, so they hold in whatever environment a test starts it.
set(findings_dir ${PROJECT_BINARY_DIR}/findings)
set(sanitizer_options "print_stacktrace=1:log_exe_name=1:quarantine_size_mb=32")
add_library(sanitizer_options OBJECT tests/sanitizers/options.c)
target_compile_options(sanitizer_options PRIVATE -fno-sanitize=all)
target_compile_definitions(sanitizer_options PRIVATE FINDINGS="${findings_dir}" OPTIONS="${sanitizer_options}")
link_libraries(sanitizer_options)
