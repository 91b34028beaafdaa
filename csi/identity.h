#pragma once

#include <atomic>

#include "core/base/log.h"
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

  // Sidecars ask each second while a driver is not ready, and give up on an error.
  Status Probe(Context*, const v1::Empty*, v1::ProbeResponse* response) override {
    try {
      host_.ask("GET", "/snapshots");
      was_ready_ = true;
      response->mutable_ready()->set_value(true);
    } catch (const std::exception& error) {
      if (was_ready_.exchange(false)) log::warn("{}", error.what());
      response->mutable_ready()->set_value(false);
    }
    return Status::OK;
  }

 private:
  const Host& host_;
  std::atomic<bool> was_ready_ = true;
};

}  // namespace fairdisk::csi
