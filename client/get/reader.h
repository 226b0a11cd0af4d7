// Reads one version of an object, whether it is one write or many parts, and keeps it meanwhile.
#pragma once

#include <deque>

#include "client/get/collector.h"
#include "mendcast/types.h"

namespace mendcast::client {

class Reader {
 public:
  /// Is told of the version that will be read, and says which of its bytes are wanted. It is asked
  /// again if that version is overwritten before its first bytes have been fetched.
  using Choice = std::function<Result<GetOptions>(const pb::Object&)>;

  static Result<Reader> open(const Directory& directory, const std::string& name,
                             const Choice& choose);

  const pb::Object& object() const { return object_; }
  /// The next bytes, which have passed their checks and last until the next call. Empty at the end.
  Result<ByteView> next();

 private:
  struct Piece {
    uint32_t number;
    uint64_t size;
    ByteRange range;
  };

  Reader(const Directory& directory, ReadLeases::Lease lease)
      : directory_(&directory), lease_(std::move(lease)) {}
  Result<> begin(const pb::Location& location, ByteRange range);
  Result<> choose_pieces(ByteRange range);
  Error parts_gone() const;

  const Directory* directory_;
  ReadLeases::Lease lease_;
  pb::Object object_;
  std::deque<Piece> pieces_;  // of the parts that are still to be opened
  std::unique_ptr<Collector> collector_;
  ByteView fetched_;  // by `open`, and not yet given
};

/// Gives all of `range` to `sink`. `on_found` is told of the version before its first byte.
Result<pb::Object> get_object(const Directory& directory, const std::string& name,
                              const GetOptions& range, const Sink& sink,
                              const std::function<void(const pb::Object&)>& on_found = {});

}  // namespace mendcast::client
