#pragma once

#include "csi.grpc.pb.h"
#include "csi/calls.h"
#include "csi/host.h"

namespace fairdisk::csi {

// Makes and deletes the volumes and snapshots of one node. Each node runs its own.
class Controller final : public v1::Controller::Service {
 public:
  using Context = grpc::ServerContext;

  explicit Controller(const Host& host) : host_(host) {}

  Status ControllerGetCapabilities(Context*, const v1::Empty*,
                                   v1::ControllerGetCapabilitiesResponse* response) override;
  Status CreateVolume(Context*, const v1::CreateVolumeRequest* request,
                      v1::CreateVolumeResponse* response) override;
  Status DeleteVolume(Context*, const v1::DeleteVolumeRequest* request, v1::Empty*) override;
  Status ValidateVolumeCapabilities(Context*, const v1::ValidateVolumeCapabilitiesRequest* request,
                                    v1::ValidateVolumeCapabilitiesResponse* response) override;
  Status ListVolumes(Context*, const v1::ListVolumesRequest* request,
                     v1::ListVolumesResponse* response) override;
  Status GetCapacity(Context*, const v1::GetCapacityRequest* request,
                     v1::GetCapacityResponse* response) override;

  // These are in controller_snapshots.cc.
  Status CreateSnapshot(Context*, const v1::CreateSnapshotRequest* request,
                        v1::CreateSnapshotResponse* response) override;
  Status DeleteSnapshot(Context*, const v1::DeleteSnapshotRequest* request, v1::Empty*) override;
  Status ListSnapshots(Context*, const v1::ListSnapshotsRequest* request,
                       v1::ListSnapshotsResponse* response) override;

 private:
  void create(const std::string& name, const v1::CreateVolumeRequest& request,
              boost::json::object creation) const;
  void describe(const boost::json::value& disk, v1::Volume& volume) const;

  const Host& host_;
  PendingCalls volumes_;
  PendingCalls snapshots_;
};

}  // namespace fairdisk::csi
