# Every library is looked for before any is missed, so that one message names them all.
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
set(missing)

# require(WHAT find_package's arguments...)
macro(require what package)
  find_package(${package} ${ARGN} CONFIG QUIET)
  if(NOT ${package}_FOUND)
    list(APPEND missing "${what}")
  endif()
endmacro()

# require_module(WHAT NAME MODULE) makes PkgConfig::NAME.
macro(require_module what name module)
  pkg_check_modules(${name} QUIET IMPORTED_TARGET ${module})
  if(NOT ${name}_FOUND)
    list(APPEND missing "${what}")
  endif()
endmacro()

require("Boost 1.81 or newer, with JSON and URL" Boost 1.81 COMPONENTS json url)
require(CLI11 CLI11)
require(fmt fmt)
require_module(libblkid blkid blkid)
require_module("libfuse 3" fuse fuse3)
require_module(libnl-genl genl libnl-genl-3.0)
require_module(libmount mount mount)
require_module("nbdkit's plugin header" nbdkit nbdkit)
require_module(ncursesw ncurses ncursesw)
require_module(libsystemd systemd libsystemd)
require_module(toml++ toml tomlplusplus)
require_module(liburing uring liburing)
if(FAIRDISK_TESTS)
  require("doctest, unless FAIRDISK_TESTS is OFF" doctest)
endif()

if(missing)
  list(JOIN missing "\n  " lines)
  message(FATAL_ERROR "Install the development files of these libraries:\n  ${lines}")
endif()

# These are feature macros, which C++ has anyway, and which would rule out the precompiled header.
set_target_properties(PkgConfig::ncurses PROPERTIES INTERFACE_COMPILE_OPTIONS "")
