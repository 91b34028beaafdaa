fairdisk_test(volume SOURCES probe_test.cc LINK fairdisk_volume)
