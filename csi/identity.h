#pragma once

#include "csi.grpc.pb.h"
#include "csi/calls.h"
#include "csi/host.h"

namespace fairdisk::csi {

class Identity final : public v1::Identity::Service {
 public:
  using Context = grpc::ServerContext;

  explicit Identity(const Host& host) : host_(host) {}

  Status GetPluginInfo(Context*, const v1::Empty*, v1::GetPluginInfoResponse* response) override {
    response->set_name(kDriverName);
    response->set_vendor_version(FAIRDISK_VERSION);
    return Status::OK;
  }

  Status GetPluginCapabilities(Context*, const v1::Empty*,
                               v1::GetPluginCapabilitiesResponse* response) override {
    using Can = v1::GetPluginCapabilitiesResponse;
    for (const auto type :
         {Can::Service::CONTROLLER_SERVICE, Can::Service::VOLUME_ACCESSIBILITY_CONSTRAINTS}) {
      response->add_capabilities()->mutable_service()->set_type(type);
    }
    response->add_capabilities()->mutable_volume_expansion()->set_type(Can::VolumeExpansion::ONLINE);
    return Status::OK;
  }

  // Sidecars wait for a driver that is not ready, and give up on an error.
  Status Probe(Context*, const v1::Empty*, v1::ProbeResponse* response) override {
    response->mutable_ready()->set_value(answer("Probe", [this] { host_.ask("GET", "/snapshots"); }).ok());
    return Status::OK;
  }

 private:
  const Host& host_;
};

}  // namespace fairdisk::csi
