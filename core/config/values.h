// Values as people write them, in a config or on a command line. What cannot be read is a UsageError
// that quotes the value and gives a remedy; the caller adds where it stood.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "core/control/units.h"

namespace fairdisk::config {

// Holds the names that Docker, CI runners and Kubernetes make up for volumes.
inline constexpr std::size_t kLongestName = 128;

// Bytes, below 2^63, from "10GiB", "10 g", "1.5T" or "4096". G and GiB are 2^30, and GB is 10^9.
std::uint64_t parse_size(std::string_view text);

// From "5ms", "250 us", "1.5s" or "2min". Only 0 needs no unit.
control::Duration parse_duration(std::string_view text);

// From "500", "1k" or "1.5M", where k is 1000.
double parse_count(std::string_view text);

// 30, from "30%", "30 %" or "30".
double parse_percent(std::string_view text);

// Exact, in the largest unit that divides the value: "8GiB", "1500us". They parse back to the same.
std::string format_size(std::uint64_t bytes);
std::string format_duration(control::Duration span);

// The name of a disk or group must be fit for a path, a URL and a command line.
void check_name(std::string_view name);

// From DISK@SNAP.
struct SnapshotName {
  std::string disk;
  std::string snapshot;
};
SnapshotName parse_snapshot_name(std::string_view name);

// For a size that a person has typed: a small number without a unit was hardly meant as bytes.
void check_size_has_unit(std::string_view text);

// A disk is a positive number of 512-byte sectors, so this rounds up.
std::uint64_t disk_size(std::uint64_t bytes);

}  // namespace fairdisk::config
