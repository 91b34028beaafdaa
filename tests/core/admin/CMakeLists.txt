fairdisk_test(admin SOURCES crowd_test.cc http_test.cc loop_test.cc task_thread_test.cc LINK fairdisk_admin)
