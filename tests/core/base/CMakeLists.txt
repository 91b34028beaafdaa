fairdisk_test(base
  SOURCES arena_test.cc log_test.cc process_test.cc unix_socket_test.cc uuid_test.cc
  LINK fairdisk_base)
