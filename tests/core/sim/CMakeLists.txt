fairdisk_test(sim
  SOURCES churn_test.cc devices_test.cc throttle_reason_test.cc properties_test.cc upheaval.cc
  FIGURES better_test.cc contest.cc guarantees_test.cc insulation_test.cc
          lone_test.cc paper_test.cc policies_test.cc shares_test.cc
  LINK fairdisk_sim)
if(FAIRDISK_SANITIZER)
  set_tests_properties(sim PROPERTIES ENVIRONMENT FAIRDISK_SIM_SEEDS=12)
endif()
