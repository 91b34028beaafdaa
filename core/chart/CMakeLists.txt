fairdisk_library(chart SOURCES axis.cc line_chart.cc PUBLIC fairdisk_base)
