#include "client/get/reader.h"

#include "common/base/text.h"
#include "common/model/multipart.h"

namespace mendcast::client {
namespace {

constexpr int max_open_attempts = 8;

}  // namespace

Result<Reader> Reader::open(const Directory& directory, const std::string& name,
                            const Choice& choose) {
  ReadLeases::Lease lease;
  pb::Location location = TRY(directory.locate(name, &lease));
  for (int tries = 1;; ++tries) {
    const uint64_t size = content_bytes(location.write().object());
    const auto [offset, length] = TRY(choose(location.write().object()));
    if (offset > 0 && offset >= size) {
      return fail(ErrorKind::conflict, "the range begins at byte {}, and '{}' has only {}", offset,
                  escape(name), counted(size, "byte"));
    }
    Reader reader(directory, std::move(lease));
    const Result<> begun =
        reader.begin(location, {offset, offset + std::min(length, size - offset)});
    if (begun) return reader;
    if (tries == max_open_attempts) return begun.error();

    // The shards may have been deleted because the object was just overwritten or removed. A
    // lease keeps that from happening again.
    lease = nullptr;
    Result<pb::Location> fresh = directory.locate(name, &lease, true);
    if (!fresh && fresh.error().kind == ErrorKind::not_found) return fresh.error();
    if (!fresh || fresh->write().id() == location.write().id()) return begun.error();
    location = *std::move(fresh);
  }
}

Result<> Reader::begin(const pb::Location& location, ByteRange range) {
  object_ = location.write().object();
  TRY(directory_->link().data_keys().check_revealed(object_));
  if (range.first_byte == range.end_byte) return {};
  if (object_.has_assembly()) {
    TRY(choose_pieces(range));
  } else {
    content_ = TRY(ContentReader::open(*directory_, location, range, object_.name()));
  }
  fetched_ = TRY(next());
  return {};
}

Result<> Reader::choose_pieces(ByteRange range) {
  uint64_t start = 0;
  const auto add = [&](uint32_t number, uint64_t size) {
    const uint64_t first = std::max(range.first_byte, start),
                   end = std::min(range.end_byte, start + size);
    if (first < end) pieces_.push_back({number, size, {first - start, end - start}});
    start += size;
  };
  const pb::Assembly& assembly = object_.assembly();
  if (assembly.part_bytes() > 0) {
    for (uint32_t number = 1; number < assembly.parts(); ++number)
      add(number, assembly.part_bytes());
    add(assembly.parts(), assembly.size() - start);
    return {};
  }
  const std::vector<pb::Object> parts = TRY(directory_->parts_of(upload_of(assembly)));
  if (parts.empty() || assemble(upload_of(assembly), parts).digest() != assembly.digest())
    return missing_part_error();
  for (const pb::Object& part : parts) add(part_number(part), content_bytes(part));
  return {};
}

Result<ByteView> Reader::next() {
  if (!fetched_.empty()) return std::exchange(fetched_, {});
  const ByteView bytes = content_ ? TRY(content_->next()) : ByteView();
  if (!bytes.empty() || pieces_.empty()) return bytes;

  const Piece piece = pieces_.front();
  pieces_.pop_front();
  Result<pb::Location> part =
      directory_->locate_part({upload_of(object_.assembly()), piece.number});
  if (part ? content_bytes(part->write().object()) != piece.size
           : part.error().kind == ErrorKind::not_found)
    return missing_part_error();
  // Errors should name the object, and not its hidden part.
  content_ =
      TRY(ContentReader::open(*directory_, TRY(std::move(part)), piece.range, object_.name()));
  return content_->next();
}

Error Reader::missing_part_error() const {
  return fail(ErrorKind::unavailable,
              "a part of '{}' is missing; the object may have just been overwritten, so try again",
              escape(object_.name()));
}

Result<pb::Object> get_object(const Directory& directory, const std::string& name,
                              const GetOptions& range, const Sink& sink,
                              const std::function<void(const pb::Object&)>& on_found) {
  Reader reader =
      TRY(Reader::open(directory, name, [&](const pb::Object& object) -> Result<GetOptions> {
        if (on_found) on_found(object);
        return range;
      }));
  for (ByteView bytes = TRY(reader.next()); !bytes.empty(); bytes = TRY(reader.next()))
    TRY(sink(std::as_bytes(bytes)));
  return reader.object();
}

}  // namespace mendcast::client
