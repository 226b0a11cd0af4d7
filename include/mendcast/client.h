// The Mendcast client library. Link with mendcast::client.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "mendcast/result.h"
#include "mendcast/types.h"

namespace mendcast {

/// Calls block, and any number of threads may make them at once. An error from a Source or a Sink
/// ends the call, and is its result.
class __attribute__((visibility("default"))) Client {
 public:
  /// `controller` is HOST:PORT, or several with commas between. Fails unless the leader answers and
  /// accepts the key.
  static Result<Client> connect(const std::string& controller, const std::string& key_file);

  Client(Client&&) noexcept;
  Client& operator=(Client&&) noexcept;
  ~Client();

  /// Stores what `source` gives, in place of any object of that name, in bounded memory. After
  /// success it is durable. After a failure, the name has its old object or the new, never a mix.
  Result<ObjectInfo> put(const std::string& name, const Source& source,
                         const PutOptions& options = {});

  /// The same, if `condition` holds at the moment of the commit.
  Result<ObjectInfo> put_if(const Condition& condition, const std::string& name,
                            const Source& source, const PutOptions& options = {});

  /// Streams one version of the object, though it be overwritten or removed meanwhile. After a
  /// failure, discard what `sink` was given.
  Result<ObjectInfo> get(const std::string& name, const Sink& sink, const GetOptions& options = {});

  Result<ObjectInfo> stat(const std::string& name);

  /// The next page of objects whose names begin with `prefix`, in byte order. Pass the last name
  /// of one page as `after` to get the next. The page is empty at the end.
  Result<std::vector<ObjectInfo>> list(const std::string& prefix, const std::string& after = "");

  Result<> remove(const std::string& name);
  Result<> remove_if(const Condition& condition, const std::string& name);

 private:
  struct Parts;
  explicit Client(std::unique_ptr<Parts> parts);

  std::unique_ptr<Parts> parts_;
};

}  // namespace mendcast
