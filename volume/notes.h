// What the driver keeps with a disk in the pool. These words are part of the pool's format.
#pragma once

#include <array>

namespace fairdisk::volume::notes {

inline constexpr const char* kOrigin = "origin";
inline constexpr const char* kVolume = "volume";  // the driver made the disk, and may delete it
inline constexpr const char* kCsi = "csi";        // likewise for the CSI driver, which adds the next four

inline constexpr const char* kRequest = "request";  // tells a repeated request from another for that name
inline constexpr const char* kClaim = "claim";
inline constexpr const char* kNamespace = "namespace";
inline constexpr const char* kMadeGroup = "made_group";  // its group was made for it, unless that was there

inline constexpr const char* kType = "fs";  // asked for, or found

inline constexpr const char* kFormatting = "mkfs";
inline constexpr const char* kBegun = "begun";  // on a disk that was blank
inline constexpr const char* kDone = "done";    // by us or by someone else: never again

inline constexpr const char* kUid = "uid";  // of the data directory, when that is made
inline constexpr const char* kGid = "gid";

inline constexpr const char* kCheck = "fsck";
inline constexpr const char* kDue = "due";  // the disk may have lost writes since it was last checked

// These describe what is on the disk, so snapshots keep them for clones and reverts.
inline constexpr std::array kOfContents{kType, kFormatting, kCheck};

}  // namespace fairdisk::volume::notes
