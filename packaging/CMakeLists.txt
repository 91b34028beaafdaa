# What is installed beside the programs, and the Debian package.
include(GNUInstallDirs)

# install_with_paths(FILE DIRECTORY [PROGRAM]) installs FILE.in with @bindir@ and @libexecdir@ filled in.
# That waits for the installation, since `cmake --install` and cpack choose prefixes of their own.
function(install_with_paths file directory)
  cmake_path(GET file FILENAME name)
  set(filled ${CMAKE_CURRENT_BINARY_DIR}/filled/${name})
  install(CODE "
    set(prefix \"\${CMAKE_INSTALL_PREFIX}\")
    cmake_path(ABSOLUTE_PATH prefix NORMALIZE)
    cmake_path(APPEND prefix [[${CMAKE_INSTALL_BINDIR}]] OUTPUT_VARIABLE bindir)
    cmake_path(APPEND prefix [[${CMAKE_INSTALL_LIBEXECDIR}]] OUTPUT_VARIABLE libexecdir)
    configure_file([[${CMAKE_CURRENT_SOURCE_DIR}/${file}.in]] [[${filled}]] @ONLY)")
  if(ARGV2 STREQUAL PROGRAM)
    install(PROGRAMS ${filled} DESTINATION ${directory})
  else()
    install(FILES ${filled} DESTINATION ${directory})
  endif()
endfunction()

foreach(unit IN ITEMS fairdisk fairdisk-attach@ fairdisk-shutdown)
  install_with_paths(systemd/${unit}.service lib/systemd/system)
endforeach()
install_with_paths(systemd/fairdisk-generator lib/systemd/system-generators PROGRAM)
install_with_paths(udev/69-fairdisk.rules lib/udev/rules.d)
install(PROGRAMS udev/disk-name.sh DESTINATION ${CMAKE_INSTALL_LIBEXECDIR}/fairdisk)

install(FILES completion/fairdisk.bash RENAME fairdisk
        DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
install(FILES completion/_fairdisk DESTINATION ${CMAKE_INSTALL_DATADIR}/zsh/vendor-completions)

install(FILES ../README.md ../CHANGELOG.md TYPE DOC)
install(FILES prometheus/alerts.yml prometheus/dashboard.json
        DESTINATION ${CMAKE_INSTALL_DATADIR}/fairdisk/prometheus)
install(DIRECTORY ../docs ../configs ../scenarios TYPE DOC)

include(man/pages.cmake)
include(debian/package.cmake)
