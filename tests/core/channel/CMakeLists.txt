fairdisk_test(channel
  SOURCES client_test.cc endpoint_test.cc
  LINK fairdisk_channel)
