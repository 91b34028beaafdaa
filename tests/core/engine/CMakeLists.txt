set(sources
  data_test.cc device_queue_test.cc engine_test.cc link_test.cc ordering_test.cc rig.cc spin_policy_test.cc
  stall_watch_test.cc statistics_test.cc steps_test.cc threads_test.cc turn_test.cc)

# TSan has a thread of its own, which keeps waking.
if(NOT FAIRDISK_SANITIZER STREQUAL tsan)
  list(APPEND sources idle_test.cc)
endif()

fairdisk_test(engine SOURCES ${sources} LINK fairdisk_engine)
fairdisk_run(engine_two_threads COMMAND engine_test --no-skip PROPERTIES ENVIRONMENT FAIRDISK_TEST_THREADS=2)

add_subdirectory(simulation)
