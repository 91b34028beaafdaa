add_test(NAME guest_ext4
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/boot.sh ${CMAKE_CURRENT_SOURCE_DIR}/ext4.sh $<TARGET_FILE:fairdisk>)
set_tests_properties(guest_ext4 PROPERTIES TIMEOUT 900 LABELS guest SKIP_RETURN_CODE 77)
