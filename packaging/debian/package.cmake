# `cpack -G DEB`, in the build directory.
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "fairdisk maintainers <maintainers@fairdisk.invalid>"
    CACHE STRING "The package's Maintainer field")
set(CPACK_PACKAGE_DESCRIPTION_SUMMARY "virtual disks that share one device's time by weight")
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION "\
fairdisk cuts one device into virtual disks, one for each container, and
shares the device's time among them by weight. A busy neighbour cannot take
a disk's share or ruin its latency. Disks are served over NBD, as block
devices, as files, and as Docker volumes.")
set(CPACK_STRIP_FILES ON)
set(CPACK_SET_DESTDIR ON)  # so that the units see the prefix, and not the staging directory
set(CPACK_INSTALL_PREFIX /usr)
set(CPACK_INSTALL_DEFAULT_DIRECTORY_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_DEPENDS "nbdkit (>= 1.32), fuse3")
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "e2fsprogs, kmod, udev")
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "fio, nbd-client, xfsprogs")
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
foreach(script IN ITEMS postinst prerm postrm)
  list(APPEND CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/${script})
endforeach()

string(TIMESTAMP date "%a, %d %b %Y %H:%M:%S +0000" UTC)
configure_file(${CMAKE_CURRENT_LIST_DIR}/changelog.in changelog @ONLY)
add_custom_command(OUTPUT changelog.gz DEPENDS ${CMAKE_CURRENT_BINARY_DIR}/changelog COMMAND gzip -9nkf changelog)
add_custom_target(changelog_gz ALL DEPENDS changelog.gz)
install(FILES ${CMAKE_CURRENT_LIST_DIR}/copyright ${CMAKE_CURRENT_BINARY_DIR}/changelog.gz TYPE DOC)

include(CPack)
