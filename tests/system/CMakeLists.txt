# Debian's own interpreter, since that is the one that python3-libnbd is built for.
set(FAIRDISK_PYTHON /usr/bin/python3 CACHE FILEPATH "A Python with pytest and libnbd")

file(GLOB files CONFIGURE_DEPENDS test_*.py)
foreach(file IN LISTS files)
  cmake_path(GET file STEM stem)
  string(REGEX REPLACE "^test_" "system_" name ${stem})
  fairdisk_run(${name} COMMAND ${FAIRDISK_PYTHON} -B -m pytest -q -rs -p no:cacheprovider ${file}
    PROPERTIES LABELS system ENVIRONMENT FAIRDISK_BUILD_DIR=${PROJECT_BINARY_DIR})
endforeach()

# The longest start first, so that a run does not end with one of them alone.
set_tests_properties(system_data system_guarantees system_limits system_live system_profile system_tune
  system_volumes PROPERTIES COST 100)
