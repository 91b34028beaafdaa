fairdisk_test(profile
  SOURCES profile_test.cc profiler_test.cc space_test.cc
  LINK fairdisk_profile fairdisk_sim)
