fairdisk_test(control
  SOURCES cost_model_test.cc dispatcher_test.cc donation_test.cc hierarchy_test.cc ranking_test.cc streams_test.cc
  LINK fairdisk_control)
