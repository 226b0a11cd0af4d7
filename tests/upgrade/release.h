// An earlier release, built from the project's history and installed under the build folder.
#pragma once

#include "tests/support/shell.h"

namespace mendcast {

class Release {
 public:
  explicit Release(std::string commit)
      : commit_(std::move(commit)), folder_(BUILD_DIRECTORY "/releases/" + commit_.substr(0, 7)) {}

  /// False in a shallow clone, or in a copy of the sources alone.
  bool is_in_history() const;
  /// Builds its programs, its library and its example. ccache keeps the work for other checkouts.
  void build() const;

  std::string program(const std::string& name) const { return folder_ + "/prefix/bin/" + name; }
  /// What to put before a command so that the release's program of that name runs.
  Words wrapper() const { return {"env", "PATH=" + program("")}; }
  std::string libraries() const { return folder_ + "/prefix/lib"; }
  /// examples/hello, compiled against the release's headers.
  std::string example() const { return folder_ + "/hello/hello"; }

 private:
  const std::string commit_;
  const std::string folder_;
};

}  // namespace mendcast
