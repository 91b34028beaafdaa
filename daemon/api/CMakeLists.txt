fairdisk_library(api
  SOURCES disk_usage.cc routes.cc snapshot_routes.cc space.cc status_json.cc volume_routes.cc
          metrics/exporter.cc metrics/exposition.cc metrics/group_counters.cc metrics/metrics_text.cc
  PUBLIC fairdisk_exports)
