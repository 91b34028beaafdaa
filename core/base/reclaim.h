#pragma once

namespace fairdisk {

// For a process that serves disks to its own host, where freeing memory can mean writing to those disks:
// its allocations never wait for IO, and the pages that it has touched stay in memory. Call it before
// starting threads. Does nothing without CAP_SYS_RESOURCE.
void stay_out_of_reclaim();

}  // namespace fairdisk
