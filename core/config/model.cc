#include "core/config/config.h"

namespace fairdisk::config {

bool Model::complete() const { return rbps && rseqiops && rrandiops && wbps && wseqiops && wrandiops; }

control::DeviceRates Model::rates(control::DeviceRates base) const {
  return {.rbps = rbps.value_or(base.rbps),
          .rseqiops = rseqiops.value_or(base.rseqiops),
          .rrandiops = rrandiops.value_or(base.rrandiops),
          .wbps = wbps.value_or(base.wbps),
          .wseqiops = wseqiops.value_or(base.wseqiops),
          .wrandiops = wrandiops.value_or(base.wrandiops),
          .flushiops = flushiops.value_or(base.flushiops),
          .trimiops = trimiops.value_or(base.trimiops),
          .zerobps = zerobps.value_or(base.zerobps)};
}

}  // namespace fairdisk::config
