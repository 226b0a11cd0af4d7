// Tests of how a controller recognises a copy of its data directory, on several file systems.
#include "controller/catalog/catalog_file.h"
#include "tests/support/shell.h"

namespace mendcast {
namespace {

// The parameter is the type of file system. Unlike tmpfs, ramfs records no creation times.
class Stamp : public testing::TestWithParam<std::string> {
 protected:
  Stamp() {
    output_of({"mount", "--types", GetParam(), "none", disk.path()});
    must(make_directories(home));
  }
  ~Stamp() override { run({"umount", disk.path()}); }

  static uint64_t owner_in(const std::string& directory) {
    const auto file = must(kv::open_sqlite(controller::catalog_path(directory)));
    const auto store = must(controller::StampedStore::open(*file, directory));
    const auto catalog =
        must(controller::Catalog::open(*store, must(parse_code("n=4,k=2,d=2,r=2"))));
    return catalog->state()->cluster.owner();
  }

  // Replaces the catalog's record of its stamp file with the result of `change`.
  void change_mark(const std::function<std::string(const std::string&)>& change) const {
    const auto file = must(kv::open_sqlite(controller::catalog_path(home)));
    pb::Position position = must(controller::load_position(*file));
    position.set_mark(change(position.mark()));
    must(file->commit(controller::with_position({}, position)));
  }

  const Scratch disk;
  const std::string home = disk / "home";
};

TEST_P(Stamp, NewInodeNumberDoesNotMakeTheCatalogACopy) {
  const uint64_t owner = owner_in(home);
  change_mark([](const std::string& mark) { return "9" + mark; });
  EXPECT_EQ(owner_in(home), owner);
}

TEST_P(Stamp, CopyIsRecognisedEvenIfItKeepsTheFilesTimes) {
  const uint64_t owner = owner_in(home);
  output_of({"cp", "--archive", home, disk / "copy"});
  EXPECT_NE(owner_in(disk / "copy"), owner);
  EXPECT_EQ(owner_in(home), owner);
}

TEST_P(Stamp, CatalogThatAnEarlierReleaseStampedIsTheOriginal) {
  const uint64_t owner = owner_in(home);
  change_mark([&](const std::string&) {
    const std::string found = output_of({"stat", "--printf", "%i %.9W", home + "/stamp"});
    const size_t point = found.find('.') + 1;
    return found.substr(0, point) + std::to_string(std::stoul(found.substr(point)));
  });
  EXPECT_EQ(owner_in(home), owner);
}

INSTANTIATE_TEST_SUITE_P(On, Stamp, testing::Values("tmpfs", "ramfs"),
                         [](const auto& type) { return type.param; });

}  // namespace
}  // namespace mendcast
