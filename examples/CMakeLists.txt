add_library(raid_cost_model MODULE raid_cost_model.c)
target_link_libraries(raid_cost_model PRIVATE fairdisk_sdk)
set_target_properties(raid_cost_model PROPERTIES PREFIX "" C_STANDARD 99 C_EXTENSIONS OFF)
