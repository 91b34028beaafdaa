fairdisk_test(cli SOURCES reconcile_test.cc LINK fairdisk_cli)
