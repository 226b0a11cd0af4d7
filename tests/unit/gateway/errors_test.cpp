#include "gateway/protocol/errors.h"

#include "tests/support/scratch.h"

namespace mendcast::s3 {
namespace {

Result<> reject_digest(int& /*argument*/) { return refuse(ErrorCode::BadDigest, "wrong digest"); }

TEST(S3Errors, ClusterErrorsGetAFittingCode) {
  const auto status_for = [](ErrorKind kind) {
    return response_for(Error(mendcast::Error{kind, ""}).code).status;
  };
  EXPECT_EQ(status_for(ErrorKind::invalid), 400);
  EXPECT_EQ(status_for(ErrorKind::not_found), 404);
  EXPECT_EQ(status_for(ErrorKind::condition_failed), 412);
  EXPECT_EQ(status_for(ErrorKind::corrupt), 500);
  EXPECT_EQ(status_for(ErrorKind::no_space), 503);
}

TEST(S3Errors, OnlyTheClustersNotFoundCountsAsMissing) {
  EXPECT_TRUE(is_missing(Result<>(fail(ErrorKind::not_found, "gone"))));
  EXPECT_FALSE(is_missing(Result<>(refuse(ErrorCode::NoSuchKey, "gone"))));
}

TEST(S3Errors, ACallbacksCodeSurvivesTheClientLibrary) {
  const auto library = [](const auto& callback) {
    int argument = 0;
    return callback(argument);
  };
  EXPECT_TRUE(has_code(with_s3_callback<void>(reject_digest, library), ErrorCode::BadDigest));
}

TEST(S3Errors, ALaterFailureOfTheLibraryIsNotReplaced) {
  const auto library = [](const auto& callback) -> mendcast::Result<> {
    int argument = 0;
    best_effort(callback(argument));
    return fail(ErrorKind::unavailable, "no controller");
  };
  EXPECT_TRUE(
      has_code(with_s3_callback<void>(reject_digest, library), ErrorCode::ServiceUnavailable));
}

}  // namespace
}  // namespace mendcast::s3
