#include "core/scenario/tally.h"

#include <utility>

namespace fairdisk::scenario {
namespace {

Figures figures_of(const std::string& name, sim::DiskOutcome sum, double length) {
  Figures figures{.name = name,
                  .share = sum.use / length,
                  .iops = static_cast<double>(sum.latencies.size()) / length,
                  .read_bps = static_cast<double>(sum.read.count()) / length,
                  .write_bps = static_cast<double>(sum.written.count()) / length};
  if (sum.latencies.empty()) return figures;
  std::ranges::sort(sum.latencies);
  figures.latency = {sum.percentile(50), sum.percentile(90), sum.percentile(99), sum.latencies.back()};
  return figures;
}

void add_to(Figures& sum, const Figures& part) {
  sum.share += part.share;
  sum.iops += part.iops;
  sum.read_bps += part.read_bps;
  sum.write_bps += part.write_bps;
}

}  // namespace

void Tally::add(const sim::Outcome& outcome, Duration length) {
  end_ += length;
  vrate_ += outcome.vrate * seconds(length);
  for (std::size_t i = 0; i < ids_.size() && ids_[i] < outcome.disks.size(); ++i) {
    const sim::DiskOutcome& part = outcome[ids_[i]];
    sim::DiskOutcome& sum = disks_[i];
    sum.latencies.insert(sum.latencies.end(), part.latencies.begin(), part.latencies.end());
    sum.use += part.completed_use * seconds(length);
    sum.read += part.read;
    sum.written += part.written;
  }
}

Stretch Tally::take() {
  const double length = seconds(end_ - start_);
  Stretch stretch{
      .start = std::exchange(start_, end_), .end = end_, .vrate = std::exchange(vrate_, 0) / length};
  for (const config::GroupSettings& group : config_.groups) stretch.groups.push_back({.name = group.name});
  for (std::size_t i = 0; i < disks_.size(); ++i) {
    stretch.disks.push_back(figures_of(config_.disks[i].name, std::exchange(disks_[i], {}), length));
    add_to(stretch.total, stretch.disks.back());
    add_to_groups(stretch.disks.back(), config_.disks[i].group, stretch);
  }
  return stretch;
}

// Each group comes after its parent.
void Tally::add_to_groups(const Figures& disk, std::string_view group, Stretch& stretch) const {
  for (std::size_t i = config_.groups.size(); i-- > 0;) {
    if (config_.groups[i].name != group) continue;
    add_to(stretch.groups[i], disk);
    group = config_.groups[i].parent;
  }
}

}  // namespace fairdisk::scenario
