# Installs everything other than the programs, and defines the Debian package.
include(CMakePackageConfigHelpers)
set(config_directory ${CMAKE_INSTALL_LIBDIR}/cmake/mendcast)
install(TARGETS client EXPORT mendcast)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/include/ TYPE INCLUDE)
install(EXPORT mendcast NAMESPACE mendcast:: FILE mendcast-config.cmake DESTINATION ${config_directory})
write_basic_package_version_file(mendcast-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/mendcast-config-version.cmake DESTINATION ${config_directory})

# Each program generates its own manual page and shell completion, so they always match its flags.
get_property(programs GLOBAL PROPERTY MENDCAST_PROGRAMS)
foreach(program IN LISTS programs)
  add_custom_command(
    OUTPUT ${program}.1.gz ${program}.bash
    COMMAND ${program} --print-manual | gzip -9n > ${program}.1.gz
    COMMAND ${program} --print-completion > ${program}.bash
    DEPENDS ${program})
  list(APPEND manuals ${program}.1.gz)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${program}.1.gz DESTINATION ${CMAKE_INSTALL_MANDIR}/man1)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${program}.bash RENAME ${program}
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endforeach()
add_custom_target(manuals ALL DEPENDS ${manuals})

foreach(unit controller node node@ gateway)
  string(REPLACE "@" "" daemon ${unit})
  set(description "Mendcast ${daemon}")
  set(more_unit_lines "")
  set(more_lines "")
  set(more_flags "")
  if(unit STREQUAL node@)
    # One instance serves the disk that is mounted at /srv/mendcast/INSTANCE.
    set(description "Mendcast node for the disk %i")
    set(more_unit_lines "\nRequiresMountsFor=/srv/mendcast/%i\nAssertPathIsDirectory=/srv/mendcast/%i")
    set(more_lines "\nExecStartPre=+chown mendcast: /srv/mendcast/%i")
    set(more_flags " --data /srv/mendcast/%i --name %l-%i --ports 7410-7479")
  elseif(unit STREQUAL gateway)
    # The gateway needs a readable copy of the S3 keys. LoadCredential would not refresh its copy on
    # a reload, so the unit copies the file itself.
    set(copy_keys "+install --mode=400 --owner=mendcast /etc/mendcast/credentials %t/%N/credentials")
    set(more_lines "\nRuntimeDirectory=%N\nExecStartPre=${copy_keys}\nExecReload=${copy_keys}")
    set(more_flags " --credentials %t/%N/credentials")
  endif()
  configure_file(daemon.service.in mendcast-${unit}.service @ONLY)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/mendcast-${unit}.service DESTINATION lib/systemd/system)
endforeach()
install(FILES controller.conf node.conf gateway.conf DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES alerts.yaml DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)
install(FILES sysusers.conf RENAME mendcast.conf DESTINATION lib/sysusers.d)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/docs/ TYPE DOC)
install(DIRECTORY ${PROJECT_SOURCE_DIR}/examples/ DESTINATION ${CMAKE_INSTALL_DOCDIR}/examples)

set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The Mendcast project")
set(CPACK_PACKAGE_DESCRIPTION "Node, controller and S3 gateway daemons, the mendcast command, and the client library.")
set(CPACK_PACKAGE_DIRECTORY ${PROJECT_BINARY_DIR})
set(CPACK_STRIP_FILES ON)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION admin)
set(CPACK_DEBIAN_PACKAGE_SUGGESTS etcd-server)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_SOURCE_DIR}/postinst ${CMAKE_CURRENT_SOURCE_DIR}/prerm)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
include(CPack)
