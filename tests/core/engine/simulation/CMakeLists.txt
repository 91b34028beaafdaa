fairdisk_test(engine_simulation
  SOURCES administrator.cc client.cc daemon.cc device.cc life_cycle.cc medium.cc model.cc run.cc runtime.cc
          simulation_test.cc snapshot_run.cc tenant.cc timeline.cc
  LINK fairdisk_engine fairdisk_sim)
if(FAIRDISK_SANITIZER)
  set_tests_properties(engine_simulation PROPERTIES ENVIRONMENT FAIRDISK_SIM_SEEDS=25)
endif()
