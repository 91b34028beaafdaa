fairdisk_library(ublk SOURCES queue_source.cc PUBLIC fairdisk_engine)
