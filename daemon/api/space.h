// How the pool's space is used, as the API and the metrics tell it.
#pragma once

#include <boost/json/array.hpp>
#include <boost/json/object.hpp>
#include <map>
#include <optional>

#include "core/config/run_dir.h"
#include "core/engine/statistics.h"
#include "core/store/label.h"

namespace fairdisk::daemon {

class SpaceUsage {
 public:
  using Figures = std::map<Uuid, engine::SpaceStatistics>;

  // The label is the pool's latest, since the engine changes that too. Both must outlive this.
  SpaceUsage(const store::Label& label, const Figures& figures) : label_(label), figures_(figures) {}

  // Nothing while that is being counted.
  std::optional<std::uint64_t> used_by(const store::DiskRecord& disk) const;
  std::optional<std::uint64_t> held_by(const store::SnapshotRecord& snapshot) const;

  // What thin disks could still take from the pool, by writing all of their blocks.
  std::uint64_t thin_demand() const;
  bool is_reclaiming() const;

  void describe(const Uuid& uuid, boost::json::object& fields) const;
  boost::json::object describe(const store::SnapshotRecord& snapshot, const config::RunDir& run_dir,
                               bool served) const;
  boost::json::array warnings() const;

 private:
  engine::SpaceStatistics figures_of(const Uuid& uuid) const;

  const store::Label& label_;
  const Figures& figures_;
};

}  // namespace fairdisk::daemon
