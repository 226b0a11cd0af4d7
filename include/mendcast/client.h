// The Mendcast client library. Link with mendcast::client.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "mendcast/result.h"
#include "mendcast/types.h"

namespace mendcast {

/// A client of one cluster. Thread-safe. Every call blocks until it is complete. If a Source or a
/// Sink returns an error, the call stops and returns that error.
class __attribute__((visibility("default"))) Client {
 public:
  /// Connects to a cluster. `controller` is HOST:PORT, or a comma-separated list of them. Fails
  /// unless the leading controller answers and accepts the cluster key in `key_file`.
  static Result<Client> connect(const std::string& controller, const std::string& key_file);

  /// Connects a client that encrypts what it puts with the first key in `data_key_file`, and can
  /// read objects that were encrypted with any key in it. The file is read once.
  static Result<Client> connect(const std::string& controller, const std::string& key_file,
                                const std::string& data_key_file);

  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  /// Limits the duration of each later call, or removes the limit if `timeout` is zero. A call that
  /// runs out of time fails with ErrorKind::unavailable, and a change may then still have taken
  /// effect. A Source or a Sink that blocks is not interrupted. By default, a call fails only if it
  /// stops making progress.
  void set_timeout(std::chrono::milliseconds timeout);

  /// Stores the bytes from `source` under `name`, replacing any existing object. Memory use is
  /// bounded, whatever the object's size. On success, the object is durable. On failure, the name
  /// refers to either the old object or the new one, never a mixture.
  Result<ObjectInfo> put(const std::string& name, const Source& source,
                         const PutOptions& options = {});

  /// Stores an object as `put` does, but only if `condition` holds at the moment of the commit.
  /// Otherwise fails and changes nothing.
  Result<ObjectInfo> put_if(const Condition& condition, const std::string& name,
                            const Source& source, const PutOptions& options = {});

  /// Streams an object to `sink`. All the bytes come from one version, even if the object is
  /// overwritten or removed during the call. On failure, discard whatever `sink` has received.
  Result<ObjectInfo> get(const std::string& name, const Sink& sink, const GetOptions& options = {});

  /// Returns an object's size, digest and metadata, without reading its contents.
  Result<ObjectInfo> stat(const std::string& name);

  /// Returns one page of the objects whose names begin with `prefix`, in byte order. To get the
  /// next page, pass the last name of this one as `after`. An empty page marks the end.
  Result<std::vector<ObjectInfo>> list(const std::string& prefix, const std::string& after = "");

  /// Deletes an object. In a versioned bucket, it adds a delete marker and keeps the versions.
  Result<> remove(const std::string& name);
  /// Deletes an object, but only if `condition` holds at the moment of the commit.
  Result<> remove_if(const Condition& condition, const std::string& name);

 private:
  struct Parts;
  explicit Client(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace mendcast
