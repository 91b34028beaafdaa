fairdisk_library(admin
  SOURCES client.cc fair_quota.cc http.cc json.cc loop.cc routes.cc strands.cc temporary.cc
  PUBLIC fairdisk_base fairdisk_config Boost::json
  PRIVATE Boost::url)
