fairdisk_test(chart SOURCES line_chart_test.cc LINK fairdisk_chart)
