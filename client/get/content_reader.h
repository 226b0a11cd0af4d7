// Reads a range of one write's content, and decrypts it if it is encrypted.
#pragma once

#include "client/encryption/chunks.h"
#include "client/get/collector.h"

namespace mendcast::client {

/// Not thread-safe.
class ContentReader {
 public:
  /// `range` must lie within the content. `name` is used in error messages.
  static Result<std::unique_ptr<ContentReader>> open(const Directory& directory,
                                                     pb::Location location, ByteRange range,
                                                     const std::string& name);

  ContentReader(const Directory& directory, ReadSource source, ByteRange stored_range)
      : name_(source.name),
        collector_(directory, std::move(source), stored_range),
        stored_left_(stored_range.end_byte - stored_range.first_byte) {}

  /// Returns the next verified bytes, which stay valid until the next call. Returns an empty view
  /// at the end.
  Result<ByteView> next();

 private:
  Result<ByteView> next_chunk();

  const std::string name_;
  Collector collector_;

  // The members below are used only for encrypted content.
  uint64_t stored_left_;
  std::optional<ChunkCipher> cipher_;
  uint64_t skipped_ = 0;  // The content of the first chunk that precedes the range.
  uint64_t wanted_ = 0;
  ByteView collected_;  // Stored bytes that have not been decrypted yet.
  Bytes split_chunk_;
  Bytes plain_;
};

}  // namespace mendcast::client
