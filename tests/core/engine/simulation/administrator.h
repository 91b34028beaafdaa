#pragma once

#include <deque>
#include <optional>

#include "tests/core/engine/simulation/tenant.h"

namespace fairdisk::engine::simulation {

// Changes a pool as the daemon's manager does, and keeps a tenant for each of its disks and snapshots.
class Administrator {
 public:
  Administrator(Timeline& timeline, const SimulatedDevice& device, std::deque<Tenant>& tenants,
                Coverage& coverage)
      : timeline_(timeline), device_(device), tenants_(tenants), coverage_(coverage) {}

  // Finds out what has become of a change that was cut short, and has the daemon serve all tenants.
  void take_over(Daemon& daemon);

  // These block. A kill may cut them short.
  void change_something();
  void remove_all_but(std::size_t first_disks);

 private:
  // What the tenants must become if a change is found in the label.
  struct Intent {
    std::vector<Tenant*> snapshotted;
    DiskModel::Ticks asked;
    Tenant* source = nullptr;  // of a clone or a revert
    Tenant* removed = nullptr;
    std::optional<store::View> view;  // of a disk that is to be reverted
  };

  std::vector<Tenant*> present(bool snapshots) const;
  Tenant* any(bool snapshot) const;
  Tenant* tenant_of(const Uuid& uuid) const;
  std::string new_name() { return std::string(1, static_cast<char>('a' + tenants_.size())); }

  void take_snapshots();
  void create(Tenant* source);
  void grow(Tenant& disk);
  void revert(Tenant& snapshot);
  void remove(Tenant& tenant);
  bool apply(const store::Change& change);
  void follow_label();
  void follow_snapshot(const store::Label& label, const store::SnapshotRecord& snapshot);
  void follow_disk(const store::DiskRecord& disk);

  Timeline& timeline_;
  const SimulatedDevice& device_;
  std::deque<Tenant>& tenants_;
  Coverage& coverage_;
  Daemon* daemon_ = nullptr;
  Intent intent_;
  int names_ = 0;
};

}  // namespace fairdisk::engine::simulation
