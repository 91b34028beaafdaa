#include "core/admin/fair_quota.h"

#include <algorithm>
#include <utility>

namespace fairdisk::admin {

void FairQuota::Charge::take(std::uint64_t weight) {
  release();
  if (weight == 0) return;
  quota_.make_room(weight);
  Peer& peer = quota_.peers_[peer_];
  place_ = peer.charges.insert(peer.charges.end(), this);
  weight_ = weight;
  peer.weight += weight;
  quota_.weight_ += weight;
}

void FairQuota::Charge::release() {
  if (weight_ == 0) return;
  const auto peer = quota_.peers_.find(peer_);
  peer->second.charges.erase(place_);
  peer->second.weight -= weight_;
  quota_.weight_ -= std::exchange(weight_, 0);
  if (peer->second.charges.empty()) quota_.peers_.erase(peer);
}

void FairQuota::make_room(std::uint64_t weight) {
  while (!peers_.empty() && weight_ + weight > capacity_) {
    const auto heaviest = std::ranges::max_element(peers_, {}, [](auto& peer) { return peer.second.weight; });
    Charge& oldest = *heaviest->second.charges.front();
    oldest.release();
    oldest.evicted_();
  }
}

}  // namespace fairdisk::admin
