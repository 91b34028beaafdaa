cmake_minimum_required(VERSION 3.25)
project(fairdisk VERSION 0.1.0 LANGUAGES C CXX
        DESCRIPTION "Virtual disks that share one device's time by weight")

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()
option(FAIRDISK_TESTS "Build the tests" ON)
option(FAIRDISK_WERROR "Treat warnings as errors" OFF)

include(cmake/toolchain.cmake)
include(cmake/dependencies.cmake)
include(cmake/targets.cmake)

# A folder may link only to folders above it in this list.
add_subdirectory(core/control)
add_subdirectory(core/base)
add_subdirectory(core/sim)
add_subdirectory(core/config)
add_subdirectory(core/plugin)
add_subdirectory(core/store)
add_subdirectory(core/profile)
add_subdirectory(core/channel)
add_subdirectory(core/engine)
add_subdirectory(core/admin)
add_subdirectory(nbd)
add_subdirectory(cli)
add_subdirectory(examples)

if(FAIRDISK_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
