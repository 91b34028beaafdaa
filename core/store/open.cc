#include "core/store/open.h"

#include <fmt/core.h>

#include "core/base/log.h"
#include "core/store/blank.h"
#include "core/store/device_file.h"

namespace fairdisk::store {
namespace {

// Whether a file has to be created. Throws if it has to be and may not.
bool must_create(const PoolSpec& spec) {
  std::error_code ignored;  // opening the path will report it
  if (std::filesystem::status(spec.path, ignored).type() != std::filesystem::file_type::not_found)
    return false;
  if (spec.uuid) {
    throw Error(fmt::format("{} does not exist, and device.uuid asks for pool {}; is the device attached?",
                            spec.path.native(), spec.uuid->text()));
  }
  if (!spec.size) {
    throw UsageError(fmt::format(
        "{} does not exist; correct device.path, or set device.size to create a file", spec.path.native()));
  }
  return true;
}

Label label_for(const PoolSpec& spec, std::uint64_t size) {
  try {
    return new_label(size);
  } catch (const UsageError& error) {
    throw UsageError(fmt::format("{}: {}", spec.path.native(), error.what()));
  }
}

void require_blank(const Device& device) {
  std::optional<std::string> contents = find_contents(device);
  if (!contents) contents = find_first_disk(device);
  if (contents) {
    throw Error(
        fmt::format("{} is not blank: it holds {}. Nothing was written. If this is the right device and "
                    "its contents can go, erase it with `fairdisk init --force`",
                    device.traits().path.native(), *contents));
  }
}

Survey survey_device(const PoolSpec& spec, const Device& device) {
  const LabelSlots slots(device);
  if (slots.empty()) {
    if (spec.uuid) {
      throw Error(fmt::format("{} holds no pool, and device.uuid asks for pool {}; is it the right device?",
                              spec.path.native(), spec.uuid->text()));
    }
    Label label = label_for(spec, size_to_be(spec, device.traits(), device.size()));
    require_blank(device);
    return {Survey::Found::kBlankDevice, std::move(label)};
  }
  Label label = slots.found();
  if (spec.uuid && *spec.uuid != label.uuid) {
    throw Error(fmt::format("{} holds pool {}, but device.uuid asks for {}; is it the right device?",
                            spec.path.native(), label.uuid.text(), spec.uuid->text()));
  }
  grow_label(label, size_to_be(spec, device.traits(), device.size()));
  return {Survey::Found::kPool, std::move(label)};
}

std::unique_ptr<Device> open_or_create(const PoolSpec& spec) {
  if (must_create(spec)) {
    label_for(spec, *spec.size);  // a file too small for a pool is not made
    create_file(spec.path, *spec.size);
  }
  return open_device(spec.path);
}

std::unique_ptr<Pool> make_pool(const PoolSpec& spec, std::unique_ptr<Device> device, bool erase) {
  make_private(device->traits());
  device->extend(spec.size.value_or(0));
  Pool::format(*device, erase);
  return std::make_unique<Pool>(std::move(device), spec.losses);
}

}  // namespace

std::uint64_t size_to_be(const PoolSpec& spec, const DeviceTraits& device, std::uint64_t size) {
  if (!device.can_grow() || spec.size <= size) return size;
  check_room(spec.path, *spec.size - size);
  return *spec.size;
}

std::unique_ptr<Pool> open_pool(const PoolSpec& spec) {
  std::unique_ptr<Device> device = open_or_create(spec);
  if (survey_device(spec, *device).found == Survey::Found::kPool) {
    make_private(device->traits());
    auto pool = std::make_unique<Pool>(std::move(device), spec.losses);
    pool->grow(spec.size.value_or(0));
    return pool;
  }
  std::unique_ptr<Pool> pool = make_pool(spec, std::move(device), false);
  log::info("made pool {} on {}", pool->label().uuid.text(), pool->device().path.native());
  return pool;
}

std::unique_ptr<Pool> init_pool(const PoolSpec& spec, bool force) {
  if (spec.uuid)
    throw UsageError("no pool is made while device.uuid is set; take it out of the config first");
  std::unique_ptr<Device> device = open_or_create(spec);
  if (force) {
    label_for(spec, device->size());
  } else if (const Survey survey = survey_device(spec, *device); survey.found == Survey::Found::kPool) {
    throw Error(fmt::format("{} already holds pool {}, with {} disk(s); `fairdisk init --force` erases it",
                            spec.path.native(), survey.label.uuid.text(), survey.label.disks.size()));
  }
  return make_pool(spec, std::move(device), force);
}

Survey survey_pool(const PoolSpec& spec) {
  if (!must_create(spec)) return survey_device(spec, *peek_at_device(spec.path));
  Survey survey{Survey::Found::kNothing, label_for(spec, *spec.size)};
  check_creatable(spec.path, *spec.size);
  return survey;
}

}  // namespace fairdisk::store
