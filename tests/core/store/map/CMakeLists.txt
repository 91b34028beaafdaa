fairdisk_test(map SOURCES batch_test.cc block_map_test.cc tree_test.cc LINK fairdisk_map)
