fairdisk_test(docker
  SOURCES mounts_test.cc probe_test.cc protocol_test.cc volumes_test.cc
  LINK fairdisk_docker fairdisk_config)
