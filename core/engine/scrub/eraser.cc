#include "core/engine/scrub/eraser.h"

#include "core/base/error.h"

namespace fairdisk::engine {

Eraser::Eraser(control::NodeId payer, DeviceQueue& device) : device_(device) {
  disk = payer;
  name = &name_;
  data = device.zeros();
}

std::future<std::uint64_t> Eraser::erase(store::Extent extent) {
  offset = control::Bytes(extent.offset());
  op = device_.capabilities().can_zero ? control::Op::zero : control::Op::write;
  length = control::Bytes(op == control::Op::zero ? extent.bytes() : kZeroBufferSize);
  result_ = {};
  device_.start(*this);
  return result_.get_future();
}

// After EOPNOTSUPP, the next step writes zeros.
void Eraser::finished() {
  if (error == 0 || error == EOPNOTSUPP)
    return result_.set_value(error == 0 ? length.count() / store::kGranule : 0);
  result_.set_exception(std::make_exception_ptr(SystemError("cannot erase freed space", error)));
}

}  // namespace fairdisk::engine
