#include "mendcast/client.h"

#include "client/get/reader.h"
#include "client/put/writer.h"
#include "common/model/multipart.h"

namespace mendcast {
namespace {

ObjectInfo info_of(const pb::Object& object) {
  return {
      object.name(),
      content_bytes(object),
      to_hex(content_sha256(object)),
      {object.metadata().begin(), object.metadata().end()},
      std::chrono::system_clock::time_point(std::chrono::milliseconds(object.modified_unix_ms()))};
}

}  // namespace

// The private implementation of Client. Hidden visibility keeps it out of the library's exports.
struct __attribute__((visibility("hidden"))) Client::Parts {
  Parts(const std::string& controller, const ClusterKey& key, client::DataKeys data_keys)
      : link(controller, key, client::Link::Names::users, std::move(data_keys)) {}

  static Result<Client> connect(const std::string& controller, const std::string& key_file,
                                const std::optional<std::string>& data_key_file) {
    const std::string addresses = TRY(check_host_ports(controller));
    const ClusterKey key = TRY(load_key(key_file));
    client::DataKeys data_keys =
        data_key_file ? TRY(client::DataKeys::load(*data_key_file, key)) : client::DataKeys();
    auto parts = std::make_unique<Parts>(addresses, key, std::move(data_keys));
    TRY(parts->link.status());
    return Client(std::move(parts));
  }

  io::Cancellation begin_call() const {
    const std::chrono::milliseconds limit = timeout;
    return io::Cancellation(
        {}, limit > 0ms ? Clock::now() + std::min<std::chrono::milliseconds>(limit, max_timeout)
                        : Time::max());
  }

  static constexpr std::chrono::years max_timeout{100};

  std::atomic<std::chrono::milliseconds> timeout{};
  client::Link link;
  client::Directory directory{link};
};

Client::Client(std::unique_ptr<Parts> parts) : parts_(std::move(parts)) {}
Client::Client(Client&&) noexcept = default;
Client& Client::operator=(Client&&) noexcept = default;
Client::~Client() = default;

Result<Client> Client::connect(const std::string& controller, const std::string& key_file) {
  return Parts::connect(controller, key_file, std::nullopt);
}

Result<Client> Client::connect(const std::string& controller, const std::string& key_file,
                               const std::string& data_key_file) {
  return Parts::connect(controller, key_file, data_key_file);
}

void Client::set_timeout(std::chrono::milliseconds timeout) { parts_->timeout = timeout; }

Result<ObjectInfo> Client::put(const std::string& name, const Source& source,
                               const PutOptions& options) {
  return put_if({}, name, source, options);
}

Result<ObjectInfo> Client::put_if(const Condition& condition, const std::string& name,
                                  const Source& source, const PutOptions& options) {
  const auto scope = parts_->begin_call();
  client::Precondition check = TRY(client::precondition_for(condition, name));
  return info_of(
      TRY(client::put_object(parts_->link, {.object = client::object_named(name, options.metadata),
                                            .source = std::cref(source),
                                            .check = std::move(check)})));
}

Result<ObjectInfo> Client::get(const std::string& name, const Sink& sink,
                               const GetOptions& options) {
  const auto scope = parts_->begin_call();
  return info_of(TRY(client::get_object(parts_->directory, name, options, sink)));
}

Result<ObjectInfo> Client::stat(const std::string& name) {
  const auto scope = parts_->begin_call();
  return info_of(TRY(parts_->directory.locate(name)).write().object());
}

Result<std::vector<ObjectInfo>> Client::list(const std::string& prefix, const std::string& after) {
  const auto scope = parts_->begin_call();
  std::vector<ObjectInfo> page;
  for (const pb::Object& object : TRY(parts_->directory.list(prefix, after)))
    page.push_back(info_of(object));
  return page;
}

Result<> Client::remove(const std::string& name) {
  const auto scope = parts_->begin_call();
  return parts_->link.remove({name});
}

Result<> Client::remove_if(const Condition& condition, const std::string& name) {
  const auto scope = parts_->begin_call();
  pb::Remove removal;
  removal.add_names(name);
  TRY(client::remove_if(parts_->link, removal, TRY(client::precondition_for(condition, name))));
  return {};
}

}  // namespace mendcast
