#include "core/engine/issue/lease.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/base/error.h"

namespace fairdisk::engine {
namespace {

using channel::Intent;
using channel::Writing;

// Front ends look for an engine every 50 ms. This leaves them room on a busy host.
constexpr std::chrono::seconds kRejoinTime{2};

constexpr Holder kDevice{.kind = Holder::Kind::device};

constexpr int kHalfBits = 16;
constexpr std::uint32_t kHalf = (1U << kHalfBits) - 1;

std::uint32_t token_for(std::uint32_t epoch, std::uint32_t losses) {
  return epoch << kHalfBits | std::min(losses, kHalf);
}

// A count that is too large for a token is taken to have moved on.
std::uint32_t losses_in(std::uint32_t token) { return (token & kHalf) < kHalf ? token & kHalf : 0; }

std::uint32_t epochs_since(std::uint32_t token, std::uint32_t epoch) {
  return (epoch - (token >> kHalfBits)) & kHalf;
}

}  // namespace

Lease::Lease(std::string disk, ordering::LossRecord& losses, const Uuid& uuid)
    : disk_(std::move(disk)), record_(&losses.lease_of(uuid)), losses_(&losses.of(uuid).losses) {}

void Lease::open(const control::Instant& now, const AccessRules& rules) {
  now_ = &now;
  rules_ = rules;
  sharers_awaited_ = record_->held > 1;
  if (record_->held != 0) awaited_until_ = now + kRejoinTime;
  record_->held = std::min(record_->held, 1U);  // the next engine must wait only for those who have come back
}

void Lease::set_rules(const AccessRules& rules) {
  const bool unshares = rules_.others_write && !rules.others_write;
  if (rules.read_only && !rules_.read_only ? is_held() : unshares && state().holders.size() > 1) {
    refuse(state().holders.back(), "its next write would fail, so disconnect it first");
  }
  if (unshares) sharers_awaited_ = false;
  rules_ = rules;
}

bool Lease::outlasts_rules(const Holder& holder) const {
  const auto registrant = std::ranges::find(registrants_, holder, &Registrant::holder);
  if (registrant == registrants_.end() || !registrant->holds || registrant->writers == 0) return false;
  return rules_.read_only || (holders_ > 1 && !rules_.others_write);
}

Admission Lease::readmit(Admission admission, std::uint32_t token) const {
  admission.resumed = true;
  admission.losses = losses_in(token);
  admission.token = token;
  const std::uint32_t age = epochs_since(token, record_->epoch);
  // Before there were epochs, only the right to write told a device from the readers beside it.
  const bool told_apart = record_->epoch > 0 || admission.writing == Writing::granted || rules_.read_only;
  if (age == 0 && told_apart && record_->holder == kDevice && record_->held != 0) admission.holder = kDevice;
  if (admission.writing != Writing::granted) return admission;
  if (record_->fenced > 0 && age > record_->epoch - record_->fenced) {
    throw Error("`fairdisk disk release` has taken the disk from this client");
  }
  if (age > 0 && !rules_.others_write && !sharers_awaited_ && admission.holder != record_->holder)
    admission.writing = Writing::claimed;
  return admission;
}

Admission Lease::admit(const OpenRequest& request) {
  Admission admission{.holder = request.holder,
                      .writing = request.intent == Intent::read ? Writing::not_asked : Writing::granted,
                      .losses = *losses_};
  if (request.token) return readmit(admission, *request.token);

  const bool is_device = request.holder == kDevice ||
                         (claim_ == DeviceKind::on_file && request.holder.kind == Holder::Kind::file);
  if (is_device && !claim_) throw Error("the disk is no longer attached");
  const bool beside_device = !is_device && is_held_by_device();
  if (record_->holder == kDevice && !is_held_by_device()) record_->held = 0;  // it has not come back
  if (is_device) {
    admission.holder = kDevice;
    admission.losses = device_losses_;
    ++device_arrivals_;
  }
  if (admission.writing == Writing::granted && rules_.read_only) admission.writing = Writing::read_only;
  if (admission.writing == Writing::granted && beside_device && !rules_.others_write)
    admission.writing = Writing::claimed;
  // The device's epoch is its own, which is how a later engine knows its connection.
  admission.token = token_for(record_->epoch - (beside_device ? 1 : 0), admission.losses);
  return admission;
}

Lease::Registrant& Lease::join(const Admission& admission) {
  auto registrant = std::ranges::find(registrants_, admission.holder, &Registrant::holder);
  if (registrant == registrants_.end()) registrant = registrants_.insert(registrant, {admission.holder});
  ++registrant->connections;
  const bool writer = admission.writing == Writing::granted;
  if (writer) ++registrant->writers;

  // Only the latest holder is on record. If there were more, any writer that comes back may have been one.
  const bool was_holder = sharers_awaited_ || (record_->held != 0 && record_->holder == admission.holder);
  if (admission.holder == kDevice ? record_->holder == kDevice : admission.resumed && writer && was_holder)
    take(*registrant);
  return *registrant;
}

void Lease::leave(Registrant& registrant, const Admission& admission) {
  if (admission.writing == Writing::granted) --registrant.writers;
  if (--registrant.connections > 0) return;
  if (std::exchange(registrant.holds, false)) {
    --holders_;
    if (!stopping_) record_holders();
  }
  registrants_.remove_if([&registrant](const Registrant& each) { return &each == &registrant; });
  record_survivor();
}

// A device that has a claim counts also while it has no connection.
void Lease::record_holders() { record_->held = holders_ + (claim_ && !is_held_by(kDevice) ? 1 : 0); }

// The next engine knows a lone holder only from the record.
void Lease::record_survivor() {
  if (stopping_ || is_held_by_device() || is_held_by(record_->holder)) return;
  const auto survivor = std::ranges::find(registrants_, true, &Registrant::holds);
  if (survivor != registrants_.end()) pass_to(survivor->holder);
}

bool Lease::try_for(Registrant& registrant, bool modifies) {
  const bool awaited = holders_ == 0 && !claim_ && registrant.holder == record_->holder;
  const bool free = awaited || !is_held();
  if (!modifies) return free || rules_.others_read || (rules_.read_only && record_->holder == kDevice);
  if (!free && !rules_.others_write) return false;
  if (!awaited && !rules_.others_write) sharers_awaited_ = false;
  take(registrant);
  return true;
}

void Lease::take(Registrant& registrant) {
  if (registrant.holds) return;
  if (registrant.holder == record_->holder) {
    awaited_until_ = {};
  } else if (!is_held_by_device()) {
    pass_to(registrant.holder);
  }
  registrant.holds = true;
  ++holders_;
  record_holders();
}

// The epoch comes first, in case we are killed in between.
void Lease::pass_to(const Holder& holder) {
  ++record_->epoch;
  record_->holder = holder;
  awaited_until_ = {};
}

bool Lease::is_held_by(const Holder& holder) const {
  const auto found = std::ranges::find(registrants_, holder, &Registrant::holder);
  return found != registrants_.end() && found->holds;
}

bool Lease::is_held_by_device() const {
  if (record_->holder != kDevice) return false;
  return claim_ || is_awaited() || is_held_by(kDevice);
}

void Lease::claim(DeviceKind kind) {
  constexpr const char* kRemedy =
      "that has it open for writing, so close it first, or set shared = true on the disk";
  for (const Registrant& each : registrants_) {
    if (each.holder == kDevice || (!rules_.others_write && each.writers > 0)) refuse(each.holder, kRemedy);
  }
  if (is_awaited() && !rules_.others_write) refuse(record_->holder, kRemedy);
  pass_to(kDevice);
  claim_ = kind;
  record_holders();
  if (!rules_.others_write) sharers_awaited_ = false;
  device_losses_ = *losses_;
  device_arrivals_ = 0;
}

// With no epoch yet, the record is new, and the device's front end shows none either.
void Lease::reclaim(DeviceKind kind, std::uint32_t losses) {
  if (record_->epoch == 0 && record_->holder != kDevice) {
    *record_ = {.held = 1, .holder = kDevice};
    awaited_until_ = *now_ + kRejoinTime;
  }
  if (kind != DeviceKind::served || record_->holder != kDevice) return;
  record_->held = 1;
  claim_ = kind;
  device_losses_ = losses;
}

std::uint32_t Lease::unclaim() {
  if (std::exchange(claim_, std::nullopt)) record_holders();
  if (record_->holder == kDevice) awaited_until_ = {};
  record_survivor();
  return device_arrivals_;
}

void Lease::fence() {
  pass_to({});
  record_->fenced = record_->epoch;
  record_->held = 0;
  claim_.reset();
  sharers_awaited_ = false;
}

LeaseState Lease::state() const {
  LeaseState state{.awaited = !claim_ && is_awaited()};
  for (const Registrant& registrant : registrants_) {
    if (registrant.holds) state.holders.push_back(registrant.holder);
  }
  const bool absent = std::ranges::count(state.holders, record_->holder) == 0;
  if (absent && (claim_ || state.awaited)) state.holders.push_back(record_->holder);
  return state;
}

void Lease::check_unheld(const std::function<bool(const Holder&)>& counts) const {
  for (const Holder& holder : state().holders) {
    if (counts(holder)) refuse(holder, "disconnect that first, or cut it off with --force");
  }
}

void Lease::refuse(const Holder& user, std::string_view remedy) const {
  throw Busy(fmt::format("disk \"{}\" is in use by {}; {}", disk_, user.text(), remedy));
}

}  // namespace fairdisk::engine
