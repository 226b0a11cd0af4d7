#include "client/get/content_reader.h"

#include "common/base/text.h"

namespace mendcast::client {
namespace {

constexpr size_t chunks_per_piece = 8;

}  // namespace

Result<std::unique_ptr<ContentReader>> ContentReader::open(const Directory& directory,
                                                           pb::Location location, ByteRange range,
                                                           const std::string& name) {
  pb::Object object = location.write().object();
  object.set_name(name);
  TRY(directory.link().data_keys().check_revealed(object));
  ReadSource source = ReadSource::committed(std::move(location));
  source.name = name;
  if (!object.has_encryption())
    return std::make_unique<ContentReader>(directory, std::move(source), range);

  const std::string& key = object.encryption().secrets().object_key();
  if (key.size() != object_key_bytes)
    return fail(ErrorKind::corrupt, "the record of '{}' is malformed", escape(name));
  source.sha256.reset();  // The chunks' tags verify the content.
  const uint64_t first_chunk = range.first_byte / plain_chunk_bytes;
  const ByteRange stored{
      first_chunk * stored_chunk_bytes,
      std::min(object.size(), divide_up(range.end_byte, plain_chunk_bytes) * stored_chunk_bytes)};
  auto reader = std::make_unique<ContentReader>(directory, std::move(source), stored);
  reader->cipher_.emplace(ChunkCipher::Direction::decrypt, key, first_chunk);
  reader->skipped_ = range.first_byte % plain_chunk_bytes;
  reader->wanted_ = range.end_byte - range.first_byte;
  return reader;
}

Result<ByteView> ContentReader::next() {
  if (!cipher_) return collector_.next();
  plain_.clear();
  // After the first chunk, it takes only what is at hand, so that a slow link delays no byte.
  for (size_t chunks = 0;
       chunks < chunks_per_piece && stored_left_ > 0 && (chunks == 0 || !collected_.empty());
       ++chunks) {
    if (!cipher_->decrypt(TRY(next_chunk()), plain_))
      return fail(ErrorKind::corrupt,
                  "'{}' does not decrypt, so its stored bytes have been altered", escape(name_));
  }
  ByteView bytes = ByteView(plain_).subspan(std::exchange(skipped_, 0));
  bytes = bytes.first(std::min<uint64_t>(bytes.size(), wanted_));
  wanted_ -= bytes.size();
  return bytes;
}

// A chunk is copied only if it spans two stripes.
Result<ByteView> ContentReader::next_chunk() {
  const size_t size = std::min(stored_left_, stored_chunk_bytes);
  stored_left_ -= size;
  split_chunk_.clear();
  while (split_chunk_.size() < size) {
    if (collected_.empty()) collected_ = TRY(collector_.next());
    if (collected_.empty()) break;
    const ByteView piece =
        collected_.first(std::min(collected_.size(), size - split_chunk_.size()));
    collected_ = collected_.subspan(piece.size());
    if (piece.size() == size) return piece;
    split_chunk_.insert(split_chunk_.end(), piece.begin(), piece.end());
  }
  return ByteView(split_chunk_);
}

}  // namespace mendcast::client
