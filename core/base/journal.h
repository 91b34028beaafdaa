#pragma once

namespace fairdisk {

// Whether standard error goes to systemd's journal. A child whose own goes elsewhere still inherits
// JOURNAL_STREAM, so the variable alone does not tell.
bool stderr_is_journal();

}  // namespace fairdisk
