fairdisk_test(admin SOURCES fair_quota_test.cc http_test.cc loop_test.cc strands_test.cc LINK fairdisk_admin)
