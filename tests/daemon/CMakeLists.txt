fairdisk_test(daemon SOURCES live_settings_test.cc manager_test.cc metrics_test.cc LINK fairdisk_api)
