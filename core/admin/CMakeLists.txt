fairdisk_library(admin
  SOURCES crowd.cc http.cc lanes.cc loop.cc routes.cc task_thread.cc
  PUBLIC fairdisk_base
  PRIVATE Boost::json Boost::url)
