// The 10-byte header of an RPC frame. It holds the version and the status (one byte each), and the
// lengths of the body and the bulk data (four bytes each, little-endian).
#pragma once

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast {

struct FrameHeader {
  static constexpr size_t bytes = 10;
  static constexpr uint8_t version = 1;

  uint8_t status;  ///< 0 if the body is a message, or an ErrorKind if it is an error's text.
  uint32_t body_bytes;
  uint32_t bulk_bytes;

  Bytes encode() const {
    Bytes head(bytes);
    head[0] = version;
    head[1] = status;
    store_le(&head[2], body_bytes);
    store_le(&head[6], bulk_bytes);
    return head;
  }

  /// Parses a header. Rejects a frame that exceeds the size limits, so that no memory is allocated
  /// for it.
  static Result<FrameHeader> decode(ByteView head) {
    if (head[0] != version) {
      return fail(ErrorKind::conflict,
                  "the peer uses frame format {} and this program uses {}; upgrade the older one",
                  head[0], version);
    }
    const FrameHeader header{head[1], load_le<uint32_t>(&head[2]), load_le<uint32_t>(&head[6])};
    if (header.body_bytes <= limits::message_bytes && header.bulk_bytes <= limits::bulk_bytes)
      return header;
    return fail(ErrorKind::unavailable, "a frame arrived that is larger than the limit");
  }
};

}  // namespace mendcast
