fairdisk_test(sim
  SOURCES better_test.cc churn_test.cc devices_test.cc paper_test.cc shares_test.cc
  LINK fairdisk_sim)
