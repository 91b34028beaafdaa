// The part of the NBD protocol that the direct server speaks: fixed newstyle, with simple replies,
// or structured ones of one chunk.
// The structs have no padding and no alignment, so they are the bytes on the wire.
#pragma once

#include <boost/endian/arithmetic.hpp>
#include <cassert>
#include <cstdint>
#include <cstring>
#include <string>
#include <string_view>

#include "core/base/sizes.h"

namespace fairdisk::nbd::direct::wire {

using U16 = boost::endian::big_uint16_t;
using U32 = boost::endian::big_uint32_t;
using U64 = boost::endian::big_uint64_t;

inline constexpr std::uint64_t kServerMagic = 0x4e42444d41474943;  // "NBDMAGIC"
inline constexpr std::uint64_t kOptionMagic = 0x49484156454f5054;  // "IHAVEOPT"
inline constexpr std::uint64_t kOptionReplyMagic = 0x3e889045565a9;
inline constexpr std::uint32_t kRequestMagic = 0x25609513;
inline constexpr std::uint32_t kReplyMagic = 0x67446698;
inline constexpr std::uint32_t kChunkMagic = 0x668e33ef;

// The one metadata context.
inline constexpr std::string_view kAllocation = "base:allocation";
inline constexpr std::uint32_t kAllocationId = 0;
inline constexpr std::uint32_t kHoleAndZero = 3;

// The longest read or write. It is nbdkit's, and twice what we advise.
inline constexpr std::uint64_t kMaxPayload = 64 * kMiB;
inline constexpr std::uint32_t kMaxString = 4096;

enum HandshakeFlag : std::uint16_t { kFixedNewstyle = 1, kNoZeroes = 2 };

enum Option : std::uint32_t {
  kExportName = 1,
  kAbort = 2,
  kList = 3,
  kStartTls = 5,
  kInfo = 6,
  kGo = 7,
  kStructuredReply = 8,
  kListContexts = 9,
  kSetContexts = 10,
};

enum OptionResult : std::uint32_t {
  kAck = 1,
  kServer = 2,
  kInformation = 3,
  kContext = 4,
  kUnsupported = 0x80000001,
  kForbidden = 0x80000002,
  kInvalid = 0x80000003,
  kUnknownExport = 0x80000006,
  kTooBig = 0x80000009,
};

enum Information : std::uint16_t { kAboutExport = 0, kAboutName = 1, kAboutBlockSizes = 3 };

enum ExportFlag : std::uint16_t {
  kHasFlags = 1 << 0,
  kReadOnly = 1 << 1,
  kSendFlush = 1 << 2,
  kSendFua = 1 << 3,
  kSendTrim = 1 << 5,
  kSendZeroes = 1 << 6,
  kMultiConn = 1 << 8,
};

enum Command : std::uint16_t {
  kRead = 0,
  kWrite = 1,
  kDisconnect = 2,
  kFlush = 3,
  kTrim = 4,
  kZeroes = 6,
  kBlockStatus = 7,
};

enum CommandFlag : std::uint16_t { kFua = 1, kNoHole = 2, kOneExtent = 8 };

enum ChunkType : std::uint16_t { kOffsetData = 1, kExtents = 5, kErrorChunk = 0x8001 };

enum Failure : std::uint32_t { kPerm = 1, kIo = 5, kNoMem = 12, kInval = 22, kNoSpace = 28 };

struct Greeting {
  U64 magic = kServerMagic;
  U64 option_magic = kOptionMagic;
  U16 flags = kFixedNewstyle | kNoZeroes;
};

struct OptionHeader {
  U64 magic = kOptionMagic;
  U32 option = 0;
  U32 length = 0;
};

struct OptionReply {
  U64 magic = kOptionReplyMagic;
  U32 option = 0;
  U32 result = 0;
  U32 length = 0;
};

struct Export {
  U64 size = 0;
  U16 flags = 0;
};

struct Request {
  U32 magic = kRequestMagic;
  U16 flags = 0;
  U16 command = 0;
  U64 cookie = 0;
  U64 offset = 0;
  U32 length = 0;
};

struct Reply {
  U32 magic = kReplyMagic;
  U32 error = 0;
  U64 cookie = 0;
};

struct Chunk {
  U32 magic = kChunkMagic;
  U16 flags = 1;  // it is the last
  U16 type = 0;
  U64 cookie = 0;
  U32 length = 0;
};

struct Extent {
  U32 length = 0;
  U32 flags = 0;
};

static_assert(sizeof(Chunk) == 20 && sizeof(Greeting) == 18 && sizeof(Request) == 28 && sizeof(Reply) == 16);

template <typename... Fields>
std::string encode(const Fields&... fields) {
  std::string bytes;
  (bytes.append(reinterpret_cast<const char*>(&fields), sizeof fields), ...);
  return bytes;
}

template <typename Field>
Field decode(std::string_view bytes) {
  assert(bytes.size() >= sizeof(Field));
  Field field{};
  std::memcpy(&field, bytes.data(), sizeof field);
  return field;
}

}  // namespace fairdisk::nbd::direct::wire
