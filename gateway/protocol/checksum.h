// The checksums that S3 clients send as x-amz-checksum-ALGORITHM.
#pragma once

#include <optional>

#include "common/base/crypto.h"
#include "common/model/content.h"
#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

/// Validates an algorithm's name, and returns it in lower case. Everything else in this header
/// expects that form.
Result<std::string> parse_algorithm(const std::string& name);
inline bool is_crc(const std::string& algorithm) { return algorithm.starts_with("crc"); }
/// Returns the name of the algorithm's XML element, such as "ChecksumCRC32".
std::string checksum_element(const std::string& algorithm);

/// Computes a checksum incrementally. Values are raw bytes, and CRCs are big-endian.
class Checksum {
 public:
  explicit Checksum(std::string algorithm);

  const std::string& algorithm() const { return algorithm_; }
  void add(ByteView bytes);
  /// Appends a block of `size` bytes, given only its checksum `value`. Works only for CRCs.
  void add_summed(const std::string& value, uint64_t size);
  /// Returns the checksum. No data may be added afterwards.
  std::string finish();

 private:
  std::string algorithm_;
  std::optional<Digest> digest_;
  uint64_t crc_ = 0;
};

}  // namespace mendcast::s3
