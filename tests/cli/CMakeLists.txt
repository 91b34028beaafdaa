fairdisk_test(cli
  SOURCES live_settings_test.cc manager_test.cc metrics_test.cc top_test.cc
  LINK fairdisk_cli)
