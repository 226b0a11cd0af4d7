// S3 errors, and the Result type that carries them through the gateway.
//
// Inside the namespace s3, Error and Result are the types declared here. Errors and results from
// the rest of Mendcast convert to them implicitly, so TRY works on both kinds.
#pragma once

#include <optional>

#include "common/base/error.h"

namespace mendcast::s3 {

/// S3's error codes, named as in Amazon's API reference. QuotaExceeded is Ceph's.
enum class ErrorCode {
  AccessDenied,
  AccessForbidden,
  AuthorizationHeaderMalformed,
  AuthorizationQueryParametersError,
  BadDigest,
  BucketAlreadyOwnedByYou,
  BucketNotEmpty,
  EntityTooLarge,
  EntityTooSmall,
  IllegalVersioningConfigurationException,
  IncompleteBody,
  InternalError,
  InvalidAccessKeyId,
  InvalidArgument,
  InvalidBucketName,
  InvalidBucketState,
  InvalidDigest,
  InvalidPart,
  InvalidPartNumber,
  InvalidPartOrder,
  InvalidPolicyDocument,
  InvalidRange,
  InvalidRequest,
  InvalidRetentionPeriod,
  InvalidTag,
  InvalidURI,
  KeyTooLongError,
  MalformedACLError,
  MalformedPOSTRequest,
  MalformedPolicy,
  MalformedTrailerError,
  MalformedXML,
  MaxMessageLengthExceeded,
  MaxPostPreDataLengthExceededError,
  MetadataTooLarge,
  MethodNotAllowed,
  MissingContentLength,
  NoSuchBucket,
  NoSuchBucketPolicy,
  NoSuchCORSConfiguration,
  NoSuchKey,
  NoSuchLifecycleConfiguration,
  NoSuchObjectLockConfiguration,
  NoSuchPublicAccessBlockConfiguration,
  NoSuchTagSet,
  NoSuchUpload,
  NoSuchVersion,
  NotImplemented,
  ObjectLockConfigurationNotFoundError,
  PreconditionFailed,
  QuotaExceeded,
  RequestTimeTooSkewed,
  RequestTimeout,
  ServerSideEncryptionConfigurationNotFoundError,
  ServiceUnavailable,
  SignatureDoesNotMatch,
  SlowDown,
  XAmzContentSHA256Mismatch,
};

struct Error {
  Error(ErrorCode error_code, std::string error_message)
      : code(error_code), message(std::move(error_message)) {}
  /// Chooses the S3 code that fits an error from the cluster.
  Error(const mendcast::Error& error);

  ErrorCode code;
  std::string message;
  std::optional<ErrorKind> cause;  ///< Set if the error came from the cluster.
};

/// A T or an S3 error. It is used exactly like mendcast::Result.
template <typename T = void>
class [[nodiscard]] Result {
 public:
  Result(T value) : state_(std::in_place_index<0>, std::move(value)) {}
  Result(Error error) : state_(std::in_place_index<1>, std::move(error)) {}
  Result(const mendcast::Error& error) : Result(Error(error)) {}
  Result(mendcast::Result<T> result)
      : Result(result ? Result(*std::move(result)) : Result(result.error())) {}

  explicit operator bool() const { return state_.index() == 0; }
  T& operator*() & { return std::get<0>(state_); }
  const T& operator*() const& { return std::get<0>(state_); }
  T operator*() && { return std::get<0>(std::move(state_)); }
  T* operator->() { return &std::get<0>(state_); }
  const T* operator->() const { return &std::get<0>(state_); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<T, Error> state_;
};

template <>
class [[nodiscard]] Result<void> {
 public:
  Result() = default;
  Result(Error error) : state_(std::move(error)) {}
  Result(const mendcast::Error& error) : Result(Error(error)) {}
  Result(const mendcast::Result<>& result) : Result(result ? Result() : Result(result.error())) {}

  explicit operator bool() const { return state_.index() == 0; }
  void operator*() const { static_cast<void>(std::get<0>(state_)); }
  const Error& error() const { return std::get<1>(state_); }

 private:
  std::variant<std::monostate, Error> state_;
};

/// Returns an S3 error with a formatted message. This is the gateway's counterpart of `fail`.
template <typename... Args>
Error refuse(ErrorCode code, fmt::format_string<Args...> format, Args&&... args) {
  return {code, fmt::format(format, std::forward<Args>(args)...)};
}

template <typename T>
bool has_code(const Result<T>& result, ErrorCode code) {
  return !result && result.error().code == code;
}

/// Returns true if the cluster answered "not found". `result` may be of either Result type.
template <typename AnyResult>
bool is_missing(const AnyResult& result) {
  return !result && Error(result.error()).cause == ErrorKind::not_found;
}

/// Returns `outcome`, unless the cluster answered "not found". In that case it returns `instead()`.
template <template <typename> class AnyResult, typename T, typename Instead>
Result<T> if_missing(AnyResult<T> outcome, Instead instead) {
  if (is_missing(outcome)) return instead();
  return outcome;
}

/// Calls into the client library with a callback that can fail with an S3 error. The library's
/// callbacks can return only a mendcast::Error, so `call` is handed an adapted `callback`, and the
/// S3 error is restored when the library passes the failure back.
template <typename T, typename Callback, typename LibraryCall>
Result<T> with_s3_callback(Callback callback, LibraryCall call) {
  std::optional<Error> refusal;
  const auto adapted = [&](auto& argument) -> mendcast::Result<decltype(*callback(argument))> {
    auto outcome = callback(argument);
    refusal = outcome ? std::nullopt : std::optional(outcome.error());
    if (refusal)
      return mendcast::Error{refusal->cause.value_or(ErrorKind::invalid), refusal->message};
    if constexpr (std::is_void_v<decltype(*outcome)>) {
      return {};
    } else {
      return *std::move(outcome);
    }
  };
  Result<T> outcome = call(adapted);
  // The library may have continued after the callback failed, and then failed for another reason.
  if (!outcome && refusal && outcome.error().cause == ErrorKind::invalid) return *refusal;
  return outcome;
}

struct ErrorResponse {
  const char* code;
  int status;
};

/// Returns the name and the HTTP status that S3 uses for `code`.
ErrorResponse response_for(ErrorCode code);

}  // namespace mendcast::s3
