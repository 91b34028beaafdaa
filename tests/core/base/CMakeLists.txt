fairdisk_test(base
  SOURCES log_test.cc uuid_test.cc
  LINK fairdisk_base)
