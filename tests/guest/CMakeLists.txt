set(options_iocost -c 1)
set(options_memory -c 1 -m 256M)
foreach(name IN ITEMS attach iocost memory)
  add_test(NAME guest_${name}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/boot.sh ${options_${name}}
            ${CMAKE_CURRENT_SOURCE_DIR}/${name}.sh $<TARGET_FILE:fairdisk>)
  set_tests_properties(guest_${name} PROPERTIES TIMEOUT 900 LABELS guest SKIP_RETURN_CODE 77)
endforeach()

set(options_ublk -n)
foreach(transport IN ITEMS nbd ublk)
  add_test(NAME guest_restart_${transport}
    COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/boot.sh -c 1 ${options_${transport}}
            ${CMAKE_CURRENT_SOURCE_DIR}/restart.sh $<TARGET_FILE:fairdisk> ${transport})
  set_tests_properties(guest_restart_${transport} PROPERTIES TIMEOUT 900 LABELS guest SKIP_RETURN_CODE 77)
endforeach()

add_test(NAME guest_containers
  COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/boot.sh -c 1 -p docker.io -p docker-compose -p podman -p crun
          ${CMAKE_CURRENT_SOURCE_DIR}/containers.sh $<TARGET_FILE:fairdisk>)
set_tests_properties(guest_containers PROPERTIES
  TIMEOUT 1200 LABELS guest SKIP_RETURN_CODE 77 ENVIRONMENT GUEST_SECONDS=900)

add_test(NAME guest_units COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/units.sh ${PROJECT_BINARY_DIR})
set_tests_properties(guest_units PROPERTIES TIMEOUT 1200 LABELS guest SKIP_RETURN_CODE 77)
