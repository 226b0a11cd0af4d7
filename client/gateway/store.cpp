#include "client/gateway/store.h"

#include <semaphore>

#include "client/gateway/attributes.h"
#include "client/gateway/body.h"
#include "client/gateway/conditions.h"
#include "client/gateway/encoding.h"
#include "common/base/text.h"

namespace mendcast::s3 {
namespace {

constexpr uint32_t least_listed = 8;

// A writer queues a stripe or two for every node, so their number bounds the gateway's memory.
Result<pb::Object> store_in_turn(const Call& call, const client::Upload& upload) {
  static std::counting_semaphore<> turns(limits::gateway_transfers);
  if (!turns.try_acquire_for(limits::call_time))
    return refuse(Fault::SlowDown, "{} uploads are under way, which is the limit",
                  limits::gateway_transfers);
  Result<pb::Object> stored = client::put_object(call.link, upload);
  turns.release();
  return stored;
}

Result<GetOptions> choose_copied(const Request& request, const pb::Object& source) {
  if (weigh_conditions(request, "x-amz-copy-source-", source) != Precondition::met)
    return refuse(Fault::PreconditionFailed, "the source does not meet the copy's conditions");
  const std::string header = request.header("x-amz-copy-source-range");
  const std::optional<GetOptions> range = TRY(parse_range(header, content_bytes(source)));
  if (header.empty() || (range && header == fmt::format("bytes={}-{}", range->offset,
                                                        range->offset + range->length - 1)))
    return range.value_or(GetOptions());
  return refuse(Fault::InvalidArgument,
                "x-amz-copy-source-range must be bytes=FIRST-LAST, within the source's {}",
                counted(content_bytes(source), "byte"));
}

}  // namespace

Result<pb::Object> find_bucket(const Call& call, const std::string& bucket) {
  if (!is_bucket_name(bucket)) return no_bucket_can_be(bucket);
  const Result<pb::Location> record = call.directory.locate(bucket_record(bucket));
  if (!is_missing(record)) return TRY(record).write().object();
  const std::vector<pb::Object> first = TRY(call.directory.list(bucket + "/", "", 1));
  if (!first.empty()) return first[0];
  return refuse(Fault::NoSuchBucket,
                "there is no bucket '{}'; create it first. If that is a key, {}", bucket,
                path_style_advice);
}

Result<> claim_bucket(const Call& call) {
  if (is_reserved(TRY(find_bucket(call, call.request.bucket)).name())) return {};
  TRY(client::put_object(call.link, {client::object_named(bucket_record(call.request.bucket))}));
  return {};
}

Error no_such_key(const Call& call, const std::string& bucket) {
  const Result<pb::Object> found = find_bucket(call, bucket);
  return found ? refuse(Fault::NoSuchKey, "there is no such key in the bucket '{}'", bucket)
               : found.error();
}

Result<client::Reader> open_object(const Call& call, const std::string& name,
                                   const client::Reader::Choice& choose) {
  return if_missing(client::Reader::open(call.directory, name, choose),
                    [&] { return no_such_key(call, split(name, '/')[0]); });
}

Result<> remove_if_there(const Call& call, const std::vector<std::string>& names) {
  return if_missing(call.link.remove(names), [] { return Result<>(); });
}

// The controller does that before it says that a name is not there, and no bucket has this one.
Result<> await_removals(const Call& call) { return remove_if_there(call, {bucket_record("-")}); }

Result<pb::Object> store_body(const Call& call, pb::Object object, const std::string& algorithm) {
  if (!call.request.headers.contains("content-length") &&
      !call.request.headers.contains("transfer-encoding"))
    return refuse(Fault::MissingContentLength, "the header Content-Length is missing");
  const std::unique_ptr<Body> body = TRY(Body::open(call, algorithm));
  const Source source = [&](std::span<std::byte> into) {
    return body->read({reinterpret_cast<uint8_t*>(into.data()), into.size()});
  };
  const uint64_t size =
      parse_number(call.request.header("x-amz-decoded-content-length"))
          .value_or(parse_number(call.request.header("content-length")).value_or(0));
  return store_in_turn(call, {std::move(object), source,
                              [&](pb::Object& read) { return body->verify(read); }, size});
}

Result<std::string> copy_source(const Request& request) {
  const std::vector<std::string> halves = split(request.header("x-amz-copy-source"), '?');
  if (halves.size() > 1 && halves[1] != "versionId=null")
    return refuse(Fault::NotImplemented, "objects have no versions");
  const std::string name =
      percent_decode(halves[0].substr(halves[0].starts_with('/') ? 1 : 0)).value_or("");
  const size_t slash = name.find('/');
  if (slash == std::string::npos || !is_bucket_name(name.substr(0, slash)))
    return refuse(Fault::InvalidArgument, "x-amz-copy-source must be BUCKET/KEY, URL-encoded");
  TRY(check_key(name.substr(slash + 1)));
  return name;
}

Result<pb::Object> store_copy(const Call& call, const std::string& name,
                              const std::function<Result<pb::Object>(const pb::Object&)>& make,
                              std::string algorithm) {
  client::Reader reader = TRY(open_object(
      call, name, [&](const pb::Object& source) { return choose_copied(call.request, source); }));
  const http::Headers own = checksum_headers(reader.object());
  if (algorithm.empty() && !own.empty())
    algorithm = own.begin()->first.substr(checksum_prefix.size());
  std::optional<Checksum> checksum;
  if (!algorithm.empty()) checksum.emplace(algorithm);

  ByteView rest;
  const Source source = [&](std::span<std::byte> into) -> Result<size_t> {
    if (rest.empty()) rest = TRY(reader.next());
    const ByteView taken = rest.first(std::min(rest.size(), into.size()));
    std::copy_n(std::as_bytes(taken).begin(), taken.size(), into.begin());
    if (checksum) checksum->add(taken);
    rest = rest.subspan(taken.size());
    return taken.size();
  };
  return store_in_turn(call, {TRY(make(reader.object())), source, [&](pb::Object& copy) {
                                if (checksum) record_checksum(*checksum, copy);
                                return Result<>();
                              }});
}

std::string PageRequest::common_prefix(const std::string& key) const {
  const size_t at = delimiter.empty() ? std::string::npos : key.find(delimiter, prefix.size());
  return at == std::string::npos ? "" : key.substr(0, at + delimiter.size());
}

Result<Page> list_page(const Call& call, const std::string& root, const PageRequest& wanted) {
  Page page{.last = wanted.after};
  std::string cursor = wanted.after;
  for (size_t limit = wanted.most + 1; wanted.most > 0;) {
    std::vector<pb::Object> objects =
        TRY(call.directory.list(root + wanted.prefix, root + cursor, limit));
    if (objects.empty()) break;
    size_t entries = 0;
    for (pb::Object& object : objects) {
      object.set_name(object.name().substr(root.size()));
      const std::string common = wanted.common_prefix(object.name());
      cursor = common.empty() ? object.name() : common + '\xff';  // past all that it stands for
      if (!common.empty() && common <= page.last) continue;
      page.truncated = page.objects.size() + page.prefixes.size() == wanted.most;
      if (page.truncated) return page;
      ++entries;
      page.last = common.empty() ? object.name() : common;
      if (common.empty()) {
        page.objects.push_back(std::move(object));
      } else {
        page.prefixes.push_back(common);
      }
    }
    // Where most of a batch falls under few prefixes, it is cheaper to fetch little and skip.
    limit = std::max<size_t>(least_listed, 2 * entries);
  }
  return page;
}

}  // namespace mendcast::s3
