#pragma once

#include "csi.grpc.pb.h"
#include "csi/calls.h"
#include "csi/host.h"

namespace fairdisk::csi {

// Passes the kubelet's calls to the daemon, which does the mounting: see volume::Publisher.
class Node final : public v1::Node::Service {
 public:
  using Context = grpc::ServerContext;

  explicit Node(const Host& host) : host_(host) {}

  Status NodeGetCapabilities(Context*, const v1::Empty*, v1::NodeGetCapabilitiesResponse* response) override;
  Status NodeGetInfo(Context*, const v1::Empty*, v1::NodeGetInfoResponse* response) override;
  Status NodeStageVolume(Context*, const v1::NodeStageVolumeRequest* request, v1::Empty*) override;
  Status NodeUnstageVolume(Context*, const v1::NodeUnstageVolumeRequest* request, v1::Empty*) override;
  Status NodePublishVolume(Context*, const v1::NodePublishVolumeRequest* request, v1::Empty*) override;
  Status NodeUnpublishVolume(Context*, const v1::NodeUnpublishVolumeRequest* request, v1::Empty*) override;
  Status NodeGetVolumeStats(Context*, const v1::NodeGetVolumeStatsRequest* request,
                            v1::NodeGetVolumeStatsResponse* response) override;
  Status NodeExpandVolume(Context*, const v1::NodeExpandVolumeRequest* request,
                          v1::NodeExpandVolumeResponse* response) override;

 private:
  void change(const std::string& id, const char* action, const char* key, const std::string& path,
              boost::json::object body = {});
  boost::json::value statistics(const std::string& id, const std::string& path) const;

  const Host& host_;
  PendingCalls paths_;
};

}  // namespace fairdisk::csi
