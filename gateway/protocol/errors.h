// S3's error codes. They travel as kinds of Error, so that they pass through the client library.
#pragma once

#include "common/base/error.h"

namespace mendcast::s3 {

enum class Fault {
  AccessDenied = 1000,
  AccessForbidden,
  AuthorizationHeaderMalformed,
  AuthorizationQueryParametersError,
  BadDigest,
  BucketAlreadyOwnedByYou,
  BucketNotEmpty,
  EntityTooSmall,
  IncompleteBody,
  InternalError,
  InvalidAccessKeyId,
  InvalidArgument,
  InvalidBucketName,
  InvalidDigest,
  InvalidPart,
  InvalidPartNumber,
  InvalidPartOrder,
  InvalidRange,
  InvalidRequest,
  InvalidTag,
  InvalidURI,
  KeyTooLongError,
  MalformedACLError,
  MalformedTrailerError,
  MalformedXML,
  MaxMessageLengthExceeded,
  MetadataTooLarge,
  MethodNotAllowed,
  MissingContentLength,
  NoSuchBucket,
  NoSuchCORSConfiguration,
  NoSuchKey,
  NoSuchUpload,
  NotImplemented,
  PreconditionFailed,
  RequestTimeTooSkewed,
  RequestTimeout,
  ServiceUnavailable,
  SignatureDoesNotMatch,
  SlowDown,
  XAmzContentSHA256Mismatch,
};

template <typename... Args>
Error refuse(Fault fault, fmt::format_string<Args...> format, Args&&... args) {
  return fail(static_cast<ErrorKind>(fault), format, std::forward<Args>(args)...);
}

template <typename T>
bool is_refused(const Result<T>& result, Fault fault) {
  return !result && result.error().kind == static_cast<ErrorKind>(fault);
}

template <typename T>
bool is_missing(const Result<T>& result) {
  return !result && result.error().kind == ErrorKind::not_found;
}

/// `outcome`, but with the error that `instead` gives in place of the cluster's "not found".
template <typename T, typename Instead>
Result<T> if_missing(Result<T> outcome, Instead instead) {
  if (is_missing(outcome)) return instead();
  return outcome;
}

struct Verdict {
  const char* code;
  int status;
};
/// What S3 calls `error`, whether it is a Fault or the cluster's own.
Verdict verdict_on(const Error& error);

}  // namespace mendcast::s3
