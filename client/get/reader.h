// Reads one version of an object, which may be a single write or a multipart object. A read lease
// keeps that version from being deleted in the meantime.
#pragma once

#include <deque>

#include "client/get/content_reader.h"
#include "mendcast/types.h"

namespace mendcast::client {

/// Not thread-safe.
class Reader {
 public:
  /// Receives the version that will be read, and returns the byte range to read. It is called again
  /// if that version is overwritten before its first bytes have been fetched.
  using Choice = std::function<Result<GetOptions>(const pb::Object&)>;

  /// Looks up the object, and fetches its first bytes. `name` may select a version.
  static Result<Reader> open(const Directory& directory, const std::string& name,
                             const Choice& choose);

  const pb::Object& object() const { return object_; }
  /// Returns the next verified bytes, which stay valid until the next call. Returns an empty view
  /// at the end.
  Result<ByteView> next();

 private:
  /// The range to read from one part of a multipart object.
  struct Piece {
    uint32_t number;
    uint64_t size;
    ByteRange range;
  };

  Reader(const Directory& directory, ReadLeases::Lease lease)
      : directory_(&directory), lease_(std::move(lease)) {}
  Result<> begin(const pb::Location& location, ByteRange range);
  Result<> choose_pieces(ByteRange range);
  Error missing_part_error() const;

  const Directory* directory_;
  ReadLeases::Lease lease_;
  pb::Object object_;
  std::deque<Piece> pieces_;  // The parts that have not been opened yet.
  std::unique_ptr<ContentReader> content_;
  ByteView fetched_;  // Bytes that `open` fetched, and `next` has not yet returned.
};

/// Reads `range` of an object into `sink`. `on_found` receives the version that is being read,
/// before `sink` receives any bytes.
Result<pb::Object> get_object(const Directory& directory, const std::string& name,
                              const GetOptions& range, const Sink& sink,
                              const std::function<void(const pb::Object&)>& on_found = {});

}  // namespace mendcast::client
