fairdisk_test(engine
  SOURCES data_test.cc device_queue_test.cc engine_test.cc link_test.cc ordering_test.cc rig.cc
          statistics_test.cc steps_test.cc threads_test.cc stall_watch_test.cc turn_test.cc
          spin_policy_test.cc write_order_test.cc
  LINK fairdisk_engine)

fairdisk_run(engine_two_threads COMMAND engine_test PROPERTIES ENVIRONMENT FAIRDISK_TEST_THREADS=2)
