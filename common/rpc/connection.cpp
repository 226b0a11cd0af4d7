#include "common/rpc/connection.h"

#include <google/protobuf/message_lite.h>

#include "common/rpc/frame.h"

namespace mendcast {

Result<std::unique_ptr<Connection>> Connection::open(const std::string& host_port,
                                                     const ClusterKey& key, std::stop_token stop) {
  Fd socket = TRY(connect_to(TRY(resolve(host_port)), stop));
  auto connection = std::make_unique<Connection>(std::move(socket), key, TlsStream::Side::client);
  const auto guard = connection->interrupt_on(stop);
  if (const Result<> agreed = connection->stream_.handshake(); !agreed) {
    return within(host_port, agreed.error());
  }
  return connection;
}

Result<> Connection::send(const Message& message, Duration patience) {
  TRY(queue(message, {}, patience));
  return watch(stream_.flush(patience));
}

Result<> Connection::queue(const Message& message, ByteView bulk, Duration patience) {
  return watch(write_frame(0, message.SerializeAsString(), bulk, patience));
}

Result<> Connection::send_error(const Error& error) {
  TRY(watch(write_frame(static_cast<uint8_t>(error.kind), error.message, {}, limits::call_time)));
  return watch(stream_.flush(limits::call_time));
}

Result<> Connection::receive(Message& message, Duration patience, Bytes* bulk) {
  Bytes body;
  const uint8_t status = TRY(watch(read_frame(body, bulk, patience)));
  if (status != 0) return Error{static_cast<ErrorKind>(status), std::string(text_of(body))};
  if (message.ParseFromArray(body.data(), static_cast<int>(body.size()))) return {};
  return watch<void>(fail(ErrorKind::unavailable, "a malformed message arrived"));
}

Result<> Connection::write_frame(uint8_t status, std::string_view body, ByteView bulk,
                                 Duration patience) {
  if (body.size() > limits::message_bytes || bulk.size() > limits::bulk_bytes) {
    return fail(ErrorKind::invalid, "a frame of {} bytes is too large to send",
                body.size() + bulk.size());
  }
  Bytes head = FrameHeader(status, body.size(), bulk.size()).encode();
  head.insert(head.end(), body.begin(), body.end());
  // A TLS record costs more than the copy of a small shard.
  const ByteView joined = bulk.first(bulk.size() <= 4 * KiB ? bulk.size() : 0);
  head.insert(head.end(), joined.begin(), joined.end());
  TRY(stream_.write(head, patience));
  return stream_.write(bulk.subspan(joined.size()), patience);
}

Result<uint8_t> Connection::read_frame(Bytes& body, Bytes* bulk, Duration patience) {
  std::array<uint8_t, FrameHeader::bytes> head{};
  TRY(stream_.read(head, patience));
  const auto [status, body_bytes, bulk_bytes] = TRY(FrameHeader::decode(head));
  if (bulk == nullptr && bulk_bytes > 0)
    return fail(ErrorKind::unavailable, "rows arrived unasked");
  body.resize(body_bytes);
  TRY(stream_.read(body, patience));
  if (bulk != nullptr) {
    bulk->resize(bulk_bytes);
    TRY(stream_.read(*bulk, patience));
  }
  return status;
}

}  // namespace mendcast
