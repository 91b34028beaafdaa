# How far each target is optimised, and the precompiled header that goes with that. Include this last.
#
# A release optimises the product, but for the CSI driver, which moves no data.
# For the rest, and under a sanitizer, optimising takes longer than it saves,
# except for these.
set(busy engine_simulation_test engine_test fairdisk_control fairdisk_map fairdisk_sim fairdisk_store map_test
         modeldisk store_test)

if(FAIRDISK_FUZZ OR NOT (FAIRDISK_SANITIZER OR CMAKE_BUILD_TYPE STREQUAL Release))
  return()
elseif(FAIRDISK_SANITIZER STREQUAL tsan)
  set(busy engine_test)
endif()

# A precompiled header serves only the level that it was compiled for.
function(optimise target level)
  if(NOT TARGET standard_headers_${level})
    file(CONFIGURE OUTPUT empty.cc CONTENT "")
    add_library(standard_headers_${level} OBJECT EXCLUDE_FROM_ALL ${PROJECT_BINARY_DIR}/empty.cc)
    set_target_properties(standard_headers_${level} PROPERTIES EXPORT_COMPILE_COMMANDS OFF)
    target_compile_options(standard_headers_${level} PRIVATE -O${level})
    target_precompile_headers(standard_headers_${level} PRIVATE
      <algorithm> <array> <atomic> <charconv> <chrono> <cmath> <deque> <filesystem> <fstream> <functional> <future>
      <map> <memory> <mutex> <optional> <random> <ranges> <set> <span> <sstream> <thread> <variant> <vector>)
  endif()
  target_compile_options(${target} PRIVATE -O${level})
  target_precompile_headers(${target} REUSE_FROM standard_headers_${level})
endfunction()

cxx_targets(${PROJECT_SOURCE_DIR} targets)
foreach(target IN LISTS targets)
  if(FAIRDISK_SANITIZER AND target IN_LIST busy)
    optimise(${target} 1)
  elseif(FAIRDISK_SANITIZER OR (target MATCHES "csi|fuzz|test" AND NOT target IN_LIST busy))
    optimise(${target} 0)
  else()
    optimise(${target} 2)
  endif()
endforeach()
