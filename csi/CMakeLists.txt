# Built wherever gRPC is installed, and packaged apart: `cpack --config CPackCsiConfig.cmake`. Debian's gRPC is
# not built for a sanitizer.
if(FAIRDISK_SANITIZER AND NOT FAIRDISK_LINT)
  return()
endif()
pkg_check_modules(grpc QUIET IMPORTED_TARGET grpc++ protobuf)
find_program(PROTOC protoc)
find_program(GRPC_PLUGIN grpc_cpp_plugin)
if(NOT (grpc_FOUND AND PROTOC AND GRPC_PLUGIN))
  return()
endif()
set_target_properties(PkgConfig::grpc PROPERTIES INTERFACE_COMPILE_OPTIONS "")  # for the precompiled header

# Generated now, since clang-tidy's tree is never built. Files that have not changed keep their time.
set(generated ${CMAKE_CURRENT_BINARY_DIR}/generated)
file(MAKE_DIRECTORY ${generated}/new)
execute_process(COMMAND ${PROTOC} -I${CMAKE_CURRENT_SOURCE_DIR} --cpp_out=new --grpc_out=new
                        --plugin=protoc-gen-grpc=${GRPC_PLUGIN} csi.proto
                WORKING_DIRECTORY ${generated} COMMAND_ERROR_IS_FATAL ANY)
foreach(file IN ITEMS csi.pb.h csi.pb.cc csi.grpc.pb.h csi.grpc.pb.cc)
  file(COPY_FILE ${generated}/new/${file} ${generated}/${file} ONLY_IF_DIFFERENT)
endforeach()
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS csi.proto)

add_library(csi_messages STATIC ${generated}/csi.pb.cc ${generated}/csi.grpc.pb.cc)
target_include_directories(csi_messages SYSTEM PUBLIC ${generated})
target_compile_options(csi_messages PRIVATE -w)
target_link_libraries(csi_messages PUBLIC PkgConfig::grpc)

add_executable(fairdisk-csi calls.cc controller.cc controller_snapshots.cc host.cc main.cc node.cc requests.cc)
target_compile_definitions(fairdisk-csi PRIVATE FAIRDISK_VERSION="${PROJECT_VERSION}")
target_link_libraries(fairdisk-csi PRIVATE csi_messages fairdisk_admin fairdisk_volume CLI11::CLI11)
set_target_properties(fairdisk-csi PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

install(TARGETS fairdisk-csi COMPONENT csi EXCLUDE_FROM_ALL)
install(DIRECTORY manifests examples ../packaging/debian/ DESTINATION share/doc/fairdisk-csi COMPONENT csi EXCLUDE_FROM_ALL
        FILES_MATCHING PATTERN *.yaml PATTERN copyright)
configure_file(package.cmake.in ${PROJECT_BINARY_DIR}/CPackCsiConfig.cmake @ONLY)
