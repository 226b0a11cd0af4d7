// Tests of the parsers behind POST forms and bucket policies.
#include <gmock/gmock.h>

#include "gateway/auth/bucket_policy.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/form.h"
#include "tests/support/scratch.h"

namespace mendcast::s3 {
namespace {

// Reads a form that arrives in pieces of `piece_bytes`. The file is returned as the field "file".
Result<FormFields> read_form(std::string_view body, size_t piece_bytes) {
  FormReader form =
      TRY(FormReader::open("multipart/form-data; charset=utf-8; boundary=\"b;1\"", [&] {
        const std::string_view piece = body.substr(0, piece_bytes);
        body.remove_prefix(piece.size());
        return bytes_of(piece);
      }));
  FormFields fields = TRY(form.read_fields());
  std::string& file = fields["file"];
  for (ByteView bytes = TRY(form.read_file()); !bytes.empty(); bytes = TRY(form.read_file()))
    file += text_of(bytes);
  return fields;
}

std::string form_with(const std::string& file) {
  return "--b;1\r\nContent-Disposition: form-data; name=\"Key\"\r\n\r\nup/${filename}\r\n"
         "--b;1\r\nContent-Type: text/plain\r\ncontent-disposition: form-data; filename=\"C:\\a; "
         "name=x\"; name=file\r\n\r\n" +
         file +
         "\r\n--b;1\r\nContent-Disposition: form-data; name=\"submit\"\r\n\r\nSend\r\n--b;1--\r\n";
}

TEST(Forms, ResultDoesNotDependOnHowTheBodyIsSplit) {
  for (const std::string file :
       {"", "\r\n--b;", "x\r\n--b;2\r\n\r\n-- and more than a delimiter's length\r"}) {
    for (size_t piece_bytes = 1; piece_bytes < 300; ++piece_bytes)
      ASSERT_EQ(must(read_form(form_with(file), piece_bytes)),
                (FormFields{{"key", "up/a; name=x"}, {"file", file}}));
  }
}

TEST(Forms, TruncatedFileAndEndlessFieldsAreRefused) {
  const std::string form = form_with("content");
  for (size_t size = 0; size < form.find("content\r\n--b;1") + 14; ++size)
    ASSERT_TRUE(has_code(read_form(form.substr(0, size), 10), ErrorCode::MalformedPOSTRequest))
        << size;
  EXPECT_TRUE(has_code(read_form(std::string(100'000, ' ') + form, 1000),
                       ErrorCode::MaxPostPreDataLengthExceededError));
}

TEST(Policies, AnythingButAPublicReadIsRefused) {
  const auto parse_with = [](const std::string& fields) {
    return BucketPolicy::parse(
        R"({"Statement": {"Effect": "Allow", "Principal": {"AWS": ["*"]}, "Action": "s3:GetObject",
        "Resource": ["arn:aws:s3:::bkt/open/*", "arn:aws:s3:::bkt/one"])" +
            fields + "}}",
        "bkt");
  };
  const BucketPolicy policy = must(parse_with(""));
  EXPECT_TRUE(policy.lets_anybody_read("open/a") && policy.lets_anybody_read("one"));
  EXPECT_FALSE(policy.lets_anybody_read("open") || policy.lets_anybody_read("one2"));
  // A later field replaces an earlier one of the same name.
  for (const char* fields :
       {R"(, "Effect": "Deny")", R"(, "Condition": {})",
        R"(, "Action": ["s3:GetObject", "s3:ListBucket"])", R"(, "Principal": {"AWS": "alice"})",
        R"(, "Principal": 7)", R"(, "Resource": "arn:aws:s3:::bkt/*.jpg")"})
    EXPECT_TRUE(has_code(parse_with(fields), ErrorCode::NotImplemented)) << fields;
  for (const char* fields : {R"(, "Resource": "arn:aws:s3:::other/*")", R"(, "Resource": [])", ","})
    EXPECT_TRUE(has_code(parse_with(fields), ErrorCode::MalformedPolicy)) << fields;
}

TEST(Dates, XmlDatesKeepTheirZoneAndMilliseconds) {
  EXPECT_EQ(parse_xml_date("1970-01-02T01:00:00.2509+01:00"), 86'400'250);
  EXPECT_EQ(exact_xml_date(86'400'250), "1970-01-02T00:00:00.250Z");
  for (const char* text :
       {"", "2030-01-01", "2030-01-01T00:00:00", "2030-01-01 00:00:00Z", "1969-01-01T00:00:00Z"})
    EXPECT_EQ(parse_xml_date(text), std::nullopt) << text;
}

}  // namespace
}  // namespace mendcast::s3
