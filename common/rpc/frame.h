// The ten bytes that begin every frame.
#pragma once

#include "common/base/bytes.h"
#include "common/base/error.h"
#include "common/base/limits.h"

namespace mendcast {

struct FrameHeader {
  static constexpr size_t bytes = 10;
  static constexpr uint8_t version = 1;

  uint8_t status;  ///< 0, or an ErrorKind.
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

  /// Refuses a frame that is over the limits before any room is made for it.
  static Result<FrameHeader> decode(ByteView head) {
    if (head[0] != version) {
      return fail(ErrorKind::conflict,
                  "the peer speaks protocol {} and this program {}; upgrade the older", head[0],
                  version);
    }
    const FrameHeader header{head[1], load_le<uint32_t>(&head[2]), load_le<uint32_t>(&head[6])};
    if (header.body_bytes <= limits::message_bytes && header.bulk_bytes <= limits::bulk_bytes)
      return header;
    return fail(ErrorKind::unavailable, "a frame arrived that is larger than the limit");
  }
};

}  // namespace mendcast
