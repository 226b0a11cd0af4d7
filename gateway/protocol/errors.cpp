#include "gateway/protocol/errors.h"

namespace mendcast::s3 {
namespace {

Fault fault_of(ErrorKind kind) {
  if (static_cast<Fault>(kind) >= Fault::AccessDenied) return static_cast<Fault>(kind);
  if (kind == ErrorKind::invalid) return Fault::InvalidArgument;
  if (kind == ErrorKind::not_found) return Fault::NoSuchKey;
  if (kind == ErrorKind::condition_failed) return Fault::PreconditionFailed;
  const bool passing =
      kind == ErrorKind::unavailable || kind == ErrorKind::conflict || kind == ErrorKind::no_space;
  return passing ? Fault::ServiceUnavailable : Fault::InternalError;
}

}  // namespace

Verdict verdict_on(const Error& error) {
  // clang-format off
  switch (fault_of(error.kind)) {
    case Fault::AccessDenied: return {"AccessDenied", 403};
    case Fault::AccessForbidden: return {"AccessForbidden", 403};
    case Fault::AuthorizationHeaderMalformed: return {"AuthorizationHeaderMalformed", 400};
    case Fault::AuthorizationQueryParametersError: return {"AuthorizationQueryParametersError", 400};
    case Fault::BadDigest: return {"BadDigest", 400};
    case Fault::BucketAlreadyOwnedByYou: return {"BucketAlreadyOwnedByYou", 409};
    case Fault::BucketNotEmpty: return {"BucketNotEmpty", 409};
    case Fault::EntityTooSmall: return {"EntityTooSmall", 400};
    case Fault::IncompleteBody: return {"IncompleteBody", 400};
    case Fault::InvalidAccessKeyId: return {"InvalidAccessKeyId", 403};
    case Fault::InvalidArgument: return {"InvalidArgument", 400};
    case Fault::InvalidBucketName: return {"InvalidBucketName", 400};
    case Fault::InvalidDigest: return {"InvalidDigest", 400};
    case Fault::InvalidPart: return {"InvalidPart", 400};
    case Fault::InvalidPartNumber: return {"InvalidPartNumber", 416};
    case Fault::InvalidPartOrder: return {"InvalidPartOrder", 400};
    case Fault::InvalidRange: return {"InvalidRange", 416};
    case Fault::InvalidRequest: return {"InvalidRequest", 400};
    case Fault::InvalidTag: return {"InvalidTag", 400};
    case Fault::InvalidURI: return {"InvalidURI", 400};
    case Fault::KeyTooLongError: return {"KeyTooLongError", 400};
    case Fault::MalformedACLError: return {"MalformedACLError", 400};
    case Fault::MalformedTrailerError: return {"MalformedTrailerError", 400};
    case Fault::MalformedXML: return {"MalformedXML", 400};
    case Fault::MaxMessageLengthExceeded: return {"MaxMessageLengthExceeded", 400};
    case Fault::MetadataTooLarge: return {"MetadataTooLarge", 400};
    case Fault::MethodNotAllowed: return {"MethodNotAllowed", 405};
    case Fault::MissingContentLength: return {"MissingContentLength", 411};
    case Fault::NoSuchBucket: return {"NoSuchBucket", 404};
    case Fault::NoSuchCORSConfiguration: return {"NoSuchCORSConfiguration", 404};
    case Fault::NoSuchKey: return {"NoSuchKey", 404};
    case Fault::NoSuchUpload: return {"NoSuchUpload", 404};
    case Fault::NotImplemented: return {"NotImplemented", 501};
    case Fault::PreconditionFailed: return {"PreconditionFailed", 412};
    case Fault::RequestTimeTooSkewed: return {"RequestTimeTooSkewed", 403};
    case Fault::RequestTimeout: return {"RequestTimeout", 400};
    case Fault::ServiceUnavailable: return {"ServiceUnavailable", 503};
    case Fault::SignatureDoesNotMatch: return {"SignatureDoesNotMatch", 403};
    case Fault::SlowDown: return {"SlowDown", 503};
    case Fault::XAmzContentSHA256Mismatch: return {"XAmzContentSHA256Mismatch", 400};
    case Fault::InternalError: break;
  }
  // clang-format on
  return {"InternalError", 500};
}

}  // namespace mendcast::s3
