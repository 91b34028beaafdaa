fairdisk_test(nbd
  SOURCES handshake_test.cc transmission_test.cc watch_test.cc
  LINK fairdisk_nbd fairdisk_nbd_protocol)
