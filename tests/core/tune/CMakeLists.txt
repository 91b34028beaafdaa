fairdisk_test(tune SOURCES sweep_test.cc tuner_test.cc LINK fairdisk_sim fairdisk_tune)
