#include "core/admin/crowd.h"

#include <algorithm>
#include <utility>

namespace fairdisk::admin {

void Crowd::Seat::take(std::uint64_t weight) {
  leave();
  if (weight == 0) return;
  crowd_.make_room(weight);
  Peer& peer = crowd_.peers_[peer_];
  place_ = peer.seats.insert(peer.seats.end(), this);
  weight_ = weight;
  peer.weight += weight;
  crowd_.weight_ += weight;
}

void Crowd::Seat::leave() {
  if (weight_ == 0) return;
  const auto peer = crowd_.peers_.find(peer_);
  peer->second.seats.erase(place_);
  peer->second.weight -= weight_;
  crowd_.weight_ -= std::exchange(weight_, 0);
  if (peer->second.seats.empty()) crowd_.peers_.erase(peer);
}

void Crowd::make_room(std::uint64_t weight) {
  while (!peers_.empty() && weight_ + weight > capacity_) {
    const auto heaviest = std::ranges::max_element(peers_, {}, [](auto& peer) { return peer.second.weight; });
    Seat& oldest = *heaviest->second.seats.front();
    oldest.leave();
    oldest.evicted_();
  }
}

}  // namespace fairdisk::admin
