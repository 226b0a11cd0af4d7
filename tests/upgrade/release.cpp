#include "tests/upgrade/release.h"

namespace mendcast {

bool Release::is_in_history() const {
  return run({"git", "-C", SOURCE_DIRECTORY, "cat-file", "-e", commit_ + "^{tree}"}).status == 0;
}

// The extracted files get their commit's timestamp, so a second run finds nothing to compile. The
// build is not optimised, which makes it much shorter.
void Release::build() const {
  const std::string script = R"sh(
    mkdir -p "$3/source"
    git -C "$1" archive "$2" | tar -x -C "$3/source"
    cd "$3/source"
    export CCACHE_BASEDIR=$PWD
    cmake --preset default -DCMAKE_BUILD_TYPE=None -DBUILD_TESTING=OFF -DCMAKE_INSTALL_LIBDIR=lib \
      -DCMAKE_UNITY_BUILD=ON -DCMAKE_UNITY_BUILD_BATCH_SIZE=0
    cmake --build build --parallel "$(nproc)"
    cmake --install build --prefix "$3/prefix"
    cmake -S examples/hello -B "$3/hello" -G Ninja -DCMAKE_PREFIX_PATH="$3/prefix"
    cmake --build "$3/hello")sh";
  output_of({"bash", "-euo", "pipefail", "-c", "exec >&2" + script, "bash", SOURCE_DIRECTORY,
             commit_, folder_},
            30min);
}

}  // namespace mendcast
