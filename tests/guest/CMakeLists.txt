foreach(name IN ITEMS ext4 iocost)
  add_test(NAME guest_${name}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/boot.sh ${CMAKE_CURRENT_SOURCE_DIR}/${name}.sh $<TARGET_FILE:fairdisk>)
  set_tests_properties(guest_${name} PROPERTIES TIMEOUT 900 LABELS guest SKIP_RETURN_CODE 77)
endforeach()
