fairdisk_test(engine
  SOURCES data_test.cc device_queue_test.cc engine_test.cc ordering_test.cc rig.cc statistics_test.cc
          steps_test.cc write_order_test.cc
  LINK fairdisk_engine)

add_test(NAME engine_two_threads COMMAND engine_test)
set_tests_properties(engine_two_threads PROPERTIES TIMEOUT 300 ENVIRONMENT FAIRDISK_TEST_THREADS=2)
