# Nothing else needs Google Benchmark, so the project builds without it.
find_package(benchmark QUIET)
if(benchmark_FOUND)
  add_executable(controller_bench controller.cc)
  target_link_libraries(controller_bench PRIVATE fairdisk_engine benchmark::benchmark)
endif()

add_executable(map_bench map.cc)
target_link_libraries(map_bench PRIVATE fairdisk_engine)
