// Keys of disks and groups that come as text, from a command line, a request or the pool.
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "core/config/config.h"

namespace fairdisk::config {

// Does what `key = text` would do in the file, with the same checks. The text has no quotes, a path in it
// must be absolute, and an empty one restores the default. A UsageError starts with the key or lists the
// known ones, and leaves the item as it was. It may wait for the host's user database.
//
// Keys are judged one at a time: call check_tree() after the last.
void set_key(DiskSettings& disk, std::string_view key, std::string_view text);
void set_key(GroupSettings& group, std::string_view key, std::string_view text);

// The reverse: each key that has a value, as text that set_key() takes.
std::map<std::string, std::string> keys_of(DiskSettings disk);
std::map<std::string, std::string> keys_of(GroupSettings group);

}  // namespace fairdisk::config
