fairdisk_test(cli SOURCES top_test.cc LINK fairdisk_cli)
