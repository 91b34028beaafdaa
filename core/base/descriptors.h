#pragma once

#include <cstddef>
#include <string>

namespace fairdisk {

// How many descriptors this process may have open.
std::size_t descriptor_limit();

// Whether the few that are left should be kept from tenants, so that the administrator still gets in.
bool descriptors_are_scarce();
std::string descriptor_shortage();  // says so, with the remedy

// Whether a read would return at once. Asio can wake a waiter with an event that was meant for a descriptor
// that has just been closed, so whoever cannot simply try asks this first.
bool is_readable(int fd);

}  // namespace fairdisk
