#pragma once

namespace fairdisk {

// For a process that serves disks to its own host, where freeing memory can mean writing to those disks: its
// allocations never wait for IO, the OOM killer spares it, and the pages that it has touched stay in memory.
// Call it before starting threads, which inherit all three; a child process inherits the first two. Memory
// that is never touched costs nothing. Does nothing without CAP_SYS_RESOURCE.
void stay_out_of_reclaim();

bool is_out_of_reclaim();  // of the calling thread

}  // namespace fairdisk
