fairdisk_test(channel
  SOURCES async_client_test.cc client_test.cc endpoint_test.cc succession_test.cc
  LINK fairdisk_channel)
