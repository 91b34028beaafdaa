fairdisk_test(docker SOURCES mounts_test.cc protocol_test.cc volumes_test.cc LINK fairdisk_docker)
