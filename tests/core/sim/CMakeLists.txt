fairdisk_test(sim
  SOURCES better_test.cc churn_test.cc devices_test.cc guarantees_test.cc holdup_test.cc lone_test.cc
          paper_test.cc policies_test.cc properties_test.cc shares_test.cc upheaval.cc
  LINK fairdisk_sim)
