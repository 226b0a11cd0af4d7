// An earlier release, built from the project's history and installed under the build folder.
#pragma once

#include "tests/support/shell.h"

namespace mendcast {

class Release {
 public:
  explicit Release(std::string commit)
      : commit_(std::move(commit)), folder_(BUILD_DIRECTORY "/releases/" + commit_.substr(0, 7)) {}

  /// Returns false in a shallow clone, or in a copy of the sources without their history.
  bool is_in_history() const;

  /// Builds the release's programs, library and example.
  /// ccache shares the compiled files with other checkouts.
  void build() const;

  std::string program(const std::string& name) const { return folder_ + "/prefix/bin/" + name; }
  /// Returns the words to put before a command so that it runs the release's program.
  Words wrapper() const { return {"env", "PATH=" + program("")}; }
  std::string libraries() const { return folder_ + "/prefix/lib"; }
  /// Returns the path of examples/hello, compiled against the release's headers.
  std::string example() const { return folder_ + "/hello/hello"; }

 private:
  const std::string commit_;
  const std::string folder_;
};

}  // namespace mendcast
