// A request's body, and all that the request claims of it.
#pragma once

#include "gateway/operations/call.h"
#include "gateway/protocol/checksum.h"

namespace mendcast::s3 {

class Body {
 public:
  /// `algorithm` is a checksum to work out, whether or not the client sends it. With nothing in
  /// its place, the request's checksum is not that of its body. No byte is read yet.
  static Result<std::shared_ptr<Body>> open(const Call& call,
                                            const std::optional<std::string>& algorithm = "");
  /// Goes on with all of a short body, verified.
  static Result<> receive_whole(const Call& call, Result<> (*then)(const Call&, const std::string&),
                                const std::optional<std::string>& algorithm = "");

  explicit Body(const Call& call) : call_(call) {}

  /// Takes the next bytes as they were sent, and gives their content to `take`.
  Result<> add(ByteView framed, const Output& take);
  /// After the last byte. `object` has the body's size and digests, and gets its checksum.
  Result<> verify(pb::Object& object);

 private:
  Result<> choose_framing();
  Result<> choose_checksum(std::string algorithm);

  const Call& call_;
  std::optional<ChunkDecoder> chunks_;
  std::optional<Checksum> checksum_;
  std::string claimed_sha256_;
  std::string claimed_md5_;
};

/// The algorithm of the request's checksum header or trailer, or "".
Result<std::string> claimed_algorithm(const Request& request);

}  // namespace mendcast::s3
