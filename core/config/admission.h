// Which reserves can be promised, and which caps are unwise.
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/control/sla.h"

namespace fairdisk::config {

// A disk or a group.
struct SlaNode {
  std::string table;  // as a message names it: "disks.db"
  std::string name;
  std::string parent;  // a group's name; empty at the top
  control::Sla sla;
};

struct Refusal {
  std::string key;  // dotted, for Source::mistake
  std::string problem;
  bool lacks_room = false;
};

// Each reserve must fit in that of the nearest group above that has one, or else in the device, and under
// every limit on the way. Reserves are admitted in order, but those of and within `newcomer` come last, and
// so take the blame. Names are unique, parents exist, and there is no circle.
std::optional<Refusal> admit(const std::vector<SlaNode>& nodes, std::string_view newcomer = {});

// One line for each cap under which a full kernel queue could time out.
std::vector<std::string> low_caps(std::string_view name, const control::Sla& sla);

// Whether the SLA speaks of the device's time, which takes a cost model to measure.
bool needs_model(const control::Sla& sla);

}  // namespace fairdisk::config
