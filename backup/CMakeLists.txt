fairdisk_library(backup
  SOURCES blocks.cc checksum_file.cc daemon_access.cc export.cc file.cc image_reader.cc image_writer.cc
          import.cc pipeline.cc stream.cc
  PUBLIC fairdisk_admin fairdisk_channel fairdisk_config
  PRIVATE Boost::json PkgConfig::xxhash)
