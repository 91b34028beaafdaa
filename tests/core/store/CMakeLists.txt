fairdisk_test(store
  SOURCES crash_test.cc inspection_test.cc label_test.cc layout_test.cc migration_test.cc open_test.cc
          pool_test.cc
  LINK fairdisk_store)
