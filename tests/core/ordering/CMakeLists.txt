fairdisk_test(ordering SOURCES loss_record_test.cc write_order_test.cc LINK fairdisk_store)
