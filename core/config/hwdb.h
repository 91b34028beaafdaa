// The iocost entries of systemd's hardware database. See docs/cost-models.md.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "core/config/drive.h"
#include "core/config/linux_strings.h"

namespace fairdisk::config {

struct HwdbEntry {
  struct Property {
    std::string value;
    std::uint32_t line = 0;
  };
  std::vector<std::string> patterns;  // none if only the properties were pasted
  std::map<std::string, Property, std::less<>> properties;
};

struct HwdbSolution {
  Model model;
  control::Qos qos;
};

// Mistakes are UsageErrors. Where one lies in the text, it begins "line 3: ".

// The entries that have iocost properties: at least one.
std::vector<HwdbEntry> parse_hwdb(std::string_view text);

// What the entries that match the drive say together. As in systemd, the later of two wins.
HwdbEntry match_hwdb(const std::vector<HwdbEntry>& entries, const Drive& drive);

// With an empty name, the one that systemd takes by default: "naive", or else the first.
HwdbSolution hwdb_solution(const HwdbEntry& entry, std::string_view name);

// An entry for the drive's model, whatever its firmware, with "naive" as its only solution. If the model
// has no name, the word MODEL holds its place.
std::string format_hwdb(const Drive& drive, const control::DeviceRates& rates, const control::Qos& qos,
                        KernelKeys keys);

}  // namespace fairdisk::config
