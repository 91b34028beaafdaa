find_package(doctest REQUIRED)

fairdisk_library(test_main SOURCES main.cc PUBLIC doctest::doctest)
target_compile_definitions(fairdisk_test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS)

add_subdirectory(core/base)
add_subdirectory(core/control)
add_subdirectory(core/sim)
add_subdirectory(core/config)
add_subdirectory(core/store)
add_subdirectory(core/channel)
add_subdirectory(core/engine)
add_subdirectory(core/admin)
add_subdirectory(system)
