# The header that plugins are written against.
add_library(fairdisk_sdk INTERFACE)
target_include_directories(fairdisk_sdk INTERFACE ${PROJECT_SOURCE_DIR}/include)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/fairdisk TYPE INCLUDE)

fairdisk_library(plugin
  SOURCES cost_plugin.cc
  PUBLIC fairdisk_base fairdisk_control
  PRIVATE fairdisk_sdk ${CMAKE_DL_LIBS})
