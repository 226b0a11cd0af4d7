// The checksums that S3 clients send as x-amz-checksum-ALGORITHM.
#pragma once

#include <optional>

#include "common/base/crypto.h"
#include "gateway/protocol/errors.h"

namespace mendcast::s3 {

inline const std::string checksum_prefix = "x-amz-checksum-";

/// Gives an algorithm's name in lower case, as all of this header takes it.
Result<std::string> parse_algorithm(const std::string& name);
inline bool is_crc(const std::string& algorithm) { return algorithm.starts_with("crc"); }
/// "ChecksumCRC32", as XML calls it.
std::string checksum_element(const std::string& algorithm);

/// Values are raw bytes, a CRC's with the highest first.
class Checksum {
 public:
  explicit Checksum(std::string algorithm);

  const std::string& algorithm() const { return algorithm_; }
  void add(ByteView bytes);
  /// For a CRC: as if the `size` bytes that have the checksum `value` were added.
  void add_summed(const std::string& value, uint64_t size);
  /// Nothing may be added afterwards.
  std::string finish();

 private:
  std::string algorithm_;
  std::optional<Digest> digest_;
  uint64_t crc_ = 0;
};

}  // namespace mendcast::s3
