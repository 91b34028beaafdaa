fairdisk_test(nbd SOURCES arena_test.cc handshake_test.cc transmission_test.cc LINK fairdisk_nbd_protocol)
