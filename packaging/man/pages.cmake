# Man pages are made from the command's own help and from docs/, so that nothing is written twice.
find_program(LOWDOWN lowdown)
if(NOT LOWDOWN)
  message(WARNING "lowdown is not installed, so there will be no man pages")
  return()
endif()

# man_page(NAME SECTION SUMMARY MARKDOWN)
function(man_page name section summary markdown)
  set(page ${CMAKE_CURRENT_BINARY_DIR}/${name}.${section}.gz)
  set(script ${CMAKE_CURRENT_SOURCE_DIR}/man/from_markdown.sh)
  add_custom_command(OUTPUT ${page} DEPENDS ${markdown} ${script} VERBATIM
    COMMAND ${script} ${name} ${section} ${summary} ${PROJECT_VERSION} ${markdown} ${page})
  add_custom_target(man_${name} ALL DEPENDS ${page})
  install(FILES ${page} DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endfunction()

set(commands ${CMAKE_CURRENT_BINARY_DIR}/commands.md)
add_custom_command(OUTPUT ${commands} DEPENDS fairdisk VERBATIM COMMAND fairdisk reference > ${commands})

man_page(fairdisk 1 "virtual disks that share one device's time by weight" ${commands})
man_page(fairdisk.toml 5 "the config of fairdisk" ${PROJECT_SOURCE_DIR}/docs/config.md)
man_page(nbdkit-fairdisk-plugin 1 "serve fairdisk's disks over NBD" ${PROJECT_SOURCE_DIR}/docs/nbd.md)
