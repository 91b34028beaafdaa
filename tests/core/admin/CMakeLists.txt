fairdisk_test(admin SOURCES http_test.cc loop_test.cc task_thread_test.cc LINK fairdisk_admin)
