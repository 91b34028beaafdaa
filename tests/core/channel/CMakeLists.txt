fairdisk_test(channel
  SOURCES huge_pages_test.cc async_client_test.cc client_test.cc endpoint_test.cc quota_test.cc write_barrier_test.cc
  LINK fairdisk_channel)
