#pragma once

#include "fuse/front_end/directory.h"
#include "fuse/front_end/libfuse.h"
#include "fuse/front_end/open_files.h"

namespace fairdisk::fuse {

struct FileSystem {
  Directory directory;
  OpenFiles open_files;
};

// What each of the kernel's requests means for a disk. The session's user data must be a FileSystem.
// None of them waits for anything.
fuse_lowlevel_ops operations();

}  // namespace fairdisk::fuse
