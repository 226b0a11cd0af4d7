// Tests of the gateway's parsers, signatures and checksums. The signatures are the examples in
// Amazon's S3 API reference.
#include "gateway/auth/authentication.h"
#include "gateway/auth/chunks.h"
#include "gateway/protocol/checksum.h"
#include "gateway/protocol/conditions.h"
#include "gateway/protocol/encoding.h"
#include "gateway/protocol/unsupported.h"
#include "gateway/protocol/xml.h"
#include "tests/support/scratch.h"

namespace mendcast::s3 {
namespace {

const Credentials example_keys = {
    {{"AKIAIOSFODNN7EXAMPLE", {"wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"}}}};
const int64_t example_time = *parse_date("20130524T000000Z");

template <typename T>
std::string code_of(const Result<T>& result) {
  return result ? "none" : response_for(result.error().code).code;
}

Result<SignatureChain> signed_put(http::Headers headers, const std::string& signature) {
  headers.insert({{"content-encoding", "aws-chunked"},
                  {"host", "s3.amazonaws.com"},
                  {"x-amz-date", "20130524T000000Z"},
                  {"x-amz-decoded-content-length", "66560"},
                  {"x-amz-storage-class", "REDUCED_REDUNDANCY"}});
  std::string names;
  for (const auto& [name, value] : headers) names += (names.empty() ? "" : ";") + name;
  headers["authorization"] =
      "AWS4-HMAC-SHA256 "
      "Credential=AKIAIOSFODNN7EXAMPLE/20130524/us-east-1/s3/aws4_request,SignedHeaders=" +
      names + ",Signature=" + signature;
  const Request request =
      must(Request::from({"PUT", "/examplebucket/chunkObject.txt", "", headers}));
  return TRY(check_signature_v4(request, example_keys, example_time)).second;
}

std::string example_body(const std::array<const char*, 3>& signatures) {
  return fmt::format(
      "10000;chunk-signature={}\r\n{}\r\n400;chunk-signature={}\r\n{}\r\n0;chunk-signature={}\r\n",
      signatures[0], std::string(65536, 'a'), signatures[1], std::string(1024, 'a'), signatures[2]);
}

Result<std::string> unchunk(std::string_view body, const std::optional<SignatureChain>& chain) {
  ChunkDecoder decoder(chain);
  std::string content;
  for (size_t at = 0; at < body.size(); at += 7) {
    TRY(decoder.add(bytes_of(body.substr(at, 7)), [&](ByteView bytes) {
      content += text_of(bytes);
      return Result<>();
    }));
  }
  TRY(decoder.finish());
  return content;
}

TEST(Chunks, EachSignatureIsChainedToThePreviousOne) {
  const SignatureChain chain = must(signed_put(
      {{"content-length", "66824"}, {"x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"}},
      "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9"));
  std::string body =
      example_body({"ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648",
                    "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497",
                    "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9"}) +
      "\r\n";
  EXPECT_EQ(must(unchunk(body, chain)), std::string(66560, 'a'));
  EXPECT_EQ(code_of(unchunk(body.substr(0, body.find("\n0;") + 1), chain)), "IncompleteBody");
  EXPECT_EQ(code_of(unchunk(body.substr(body.find("\n400;") + 1), chain)), "SignatureDoesNotMatch");
  body[5000] = 'b';
  EXPECT_EQ(code_of(unchunk(body, chain)), "SignatureDoesNotMatch");
}

TEST(Chunks, SignedTrailerIsVerified) {
  const SignatureChain chain =
      must(signed_put({{"x-amz-content-sha256", "STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER"},
                       {"x-amz-trailer", "x-amz-checksum-crc32c"}},
                      "106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e"));
  const auto with_checksum = [](const std::string& value) {
    return example_body({"b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2",
                         "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7",
                         "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992"}) +
           "x-amz-checksum-crc32c:" + value +
           "\r\nx-amz-trailer-signature:"
           "d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435\r\n\r\n";
  };
  EXPECT_EQ(code_of(unchunk(with_checksum("sOO8/Q=="), chain)), "none");
  EXPECT_EQ(code_of(unchunk(with_checksum("AAAAAA=="), chain)), "SignatureDoesNotMatch");
}

TEST(Presigned, IsValidOnlyForItsPathAndUntilItExpires) {
  const auto outcome = [](const std::string& path, int64_t later, http::Headers headers = {}) {
    headers["host"] = "examplebucket.s3.amazonaws.com";
    Request request = must(
        Request::from({"GET", path,
                       "X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=AKIAIOSFODNN7EXAMPLE%"
                       "2F20130524%2Fus-east-1%2Fs3%2Faws4_request&X-Amz-Date=20130524T000000Z&X-"
                       "Amz-Expires=86400&X-Amz-SignedHeaders=host&X-Amz-Signature="
                       "aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404",
                       headers}));
    return code_of(authenticate(request, example_keys, example_time + later));
  };
  EXPECT_EQ(outcome("/test.txt", 86400), "none");
  EXPECT_EQ(outcome("/test.txt", 86401), "AccessDenied");
  EXPECT_EQ(outcome("/other.txt", 0), "SignatureDoesNotMatch");
  EXPECT_EQ(outcome("/test.txt", 0, {{"x-amz-copy-source", "a/b"}}), "AccessDenied");
}

// These signatures are also examples from Amazon's documentation.
TEST(SignatureV2, SignsTheBucketNamedInTheHostHeader) {
  const auto outcome = [](const std::string& bucket, const std::string& query,
                          http::Headers headers, int64_t now) {
    headers["host"] = bucket + ".s3.amazonaws.com";
    Request request =
        must(Request::from({"GET", "/photos/puppy.jpg", query, headers}, "s3.amazonaws.com"));
    return code_of(authenticate(request, example_keys, now));
  };
  const http::Headers signed_headers = {
      {"date", "Tue, 27 Mar 2007 19:36:42 +0000"},
      {"authorization", "AWS AKIAIOSFODNN7EXAMPLE:bWq2s1WEIj+Ydj0vQ697zp+IXMU="}};
  const int64_t then = 1175024202;
  EXPECT_EQ(outcome("johnsmith", "", signed_headers, then), "none");
  EXPECT_EQ(outcome("johnsmith", "", signed_headers, then + 901), "RequestTimeTooSkewed");
  EXPECT_EQ(outcome("other", "", signed_headers, then), "SignatureDoesNotMatch");
  EXPECT_EQ(outcome("johnsmith", "tagging", signed_headers, then), "SignatureDoesNotMatch");

  const std::string url =
      "AWSAccessKeyId=AKIAIOSFODNN7EXAMPLE&Signature=NpgCjnDzrM%2BWFzoENXmpNDUsSn8%3D&Expires="
      "1175139620";
  EXPECT_EQ(outcome("johnsmith", url, {}, 1175139620), "none");
  EXPECT_EQ(outcome("johnsmith", url, {}, 1175139621), "AccessDenied");
  EXPECT_EQ(outcome("johnsmith", url + "0", {}, then), "SignatureDoesNotMatch");
  EXPECT_EQ(outcome("johnsmith", url + "&x-amz-copy-source=a", {}, then), "SignatureDoesNotMatch");
}

TEST(Hosts, SelectABucketOnlyUnderTheConfiguredDomain) {
  for (const auto& [host, name] : {std::pair{"My.Photos.S3.test.:7490", "my.photos/one/two"},
                                   {"s3.test", "one/two"},
                                   {"photos.nots3.test", "one/two"},
                                   {"", "one/two"}}) {
    EXPECT_EQ(
        must(Request::from({"GET", "/one/two", "", {{"host", host}}}, "s3.test")).object_name(),
        name);
  }
  EXPECT_EQ(must(parse_domain("S3.test.")), "s3.test");
  for (const char* text :
       {"", "http://s3.test", "s3.test:7490", "*.s3.test", ".s3.test", "10.0.0.1"})
    EXPECT_TRUE(fails_with(parse_domain(text), ErrorKind::invalid, {fmt::format("'{}'", text)}));
}

TEST(Subresources, UnknownOnesAreNeverTreatedAsAPlainPutOrDelete) {
  const auto outcome = [](const std::string& method, const std::string& query) {
    return code_of(check_supported(must(Request::from({method, "/bucket/key", query})), ""));
  };
  for (const char* method : {"PUT", "DELETE"}) {
    EXPECT_EQ(outcome(method, "x-id=Some&_=123&versionId=null"), "none");
    for (const char* query :
         {"tomorrow", "tomorrow=", "retention=1", "versionId=7", "partNumber=1"})
      EXPECT_EQ(outcome(method, query), "NotImplemented") << method << " " << query;
  }
  EXPECT_EQ(outcome("GET", "1700000000"), "none");
  EXPECT_EQ(outcome("GET", "retention"), "NotImplemented");
}

TEST(Headers, ArchiveExtractionIsRefused) {
  const auto outcome = [](const std::string& value) {
    const http::Headers headers = {{"x-amz-meta-snowball-auto-extract", value}};
    return code_of(check_supported(must(Request::from({"PUT", "/bucket/a.tar", "", headers})), ""));
  };
  EXPECT_EQ(outcome("true"), "NotImplemented");
  EXPECT_EQ(outcome("false"), "none");
}

TEST(Xml, LargestValidRequestParsesButAFloodOfNodesDoesNot) {
  const auto outcome = [](const std::string& start, const std::string& item, size_t count,
                          const std::string& end) {
    std::string text = start;
    while (count-- > 0) text += item;
    EXPECT_LE(text.size(), limits::xml_body_bytes);
    return code_of(parse_xml(text + end, "Root"));
  };
  const std::string part = fmt::format(
      "\n <Part>\n  <PartNumber>10000</PartNumber>\n  <ETag>{0}</ETag>\n  "
      "<ChecksumCRC32>{0}</ChecksumCRC32>\n  <ChecksumSHA512>{0}</ChecksumSHA512>\n </Part>",
      std::string(88, 'a'));
  EXPECT_EQ(outcome("<Root>", part, limits::upload_parts, "</Root>"), "none");
  EXPECT_EQ(outcome("<Root>", "<a/>", 1000000, "</Root>"), "MalformedXML");
  EXPECT_EQ(outcome("<Root", " a=''", 800000, "/>"), "MalformedXML");
}

TEST(Checksums, CrcsMatchTheirCheckValuesWhenCombinedFromParts) {
  for (const auto& [algorithm, check] : {std::pair{"crc32", "cbf43926"},
                                         {"crc32c", "e3069283"},
                                         {"crc64nvme", "ae8b14860a799888"}}) {
    for (size_t cut = 0; cut <= 9; ++cut) {
      Checksum first(algorithm), second(algorithm);
      first.add(bytes_of("123456789").first(cut));
      second.add(bytes_of("123456789").subspan(cut));
      first.add_summed(second.finish(), 9 - cut);
      EXPECT_EQ(to_hex(first.finish()), check) << algorithm << " cut at " << cut;
    }
  }
}

TEST(Ranges, AreParsedAsHttpSpecifies) {
  for (const auto& [header, meaning] : {std::pair{"bytes=2-4", "2+3"},
                                        {"bytes=7-", "7+3"},
                                        {"bytes=-4", "6+4"},
                                        {"bytes=-40", "0+10"},
                                        {"bytes=5-99", "5+5"},
                                        {"bytes=10-", "InvalidRange"},
                                        {"bytes=-0", "InvalidRange"},
                                        {"bytes=4-2", "all"},
                                        {"bytes=-", "all"},
                                        {"lines=1-2", "all"},
                                        {"bytes=0-1,3-4", "all"}}) {
    const auto range = parse_range(header, 10);
    EXPECT_EQ(!range   ? code_of(range)
              : *range ? fmt::format("{}+{}", (*range)->offset, (*range)->length)
                       : "all",
              meaning)
        << header;
  }
}

TEST(Credentials, ParseFromHandEditedFilesAndNeverAppearInErrors) {
  EXPECT_EQ(
      must(parse_credentials("\xef\xbb\xbf# keys\r\n  one\t a/b+c= \r\n\r\n\"two\" 'd' # mine"))
          .keys,
      (std::map<std::string, Key>{{"one", {"a/b+c=", {true}}}, {"two", {"d", {true}}}}));
  for (const char* text :
       {"a b\nhush", "a b\nc = hush", "a b\na hush", "a b\nc #hush", "a b\nc d hush",
        "a b\nc d hush:x", "a b\nc d hush:r,two:r", "a b\nc d *:r", "a b\npublic=hush:rw",
        "a b\npublic=hush two", "a b\npublic=", "a b\nc hush:w", "a b\nhush:w two:r",
        "a b\nc hush # one:r two:w"}) {
    const auto parsed = parse_credentials(text);
    ASSERT_TRUE(fails_with(parsed, ErrorKind::invalid, {"line 2"})) << text;
    EXPECT_THAT(parsed.error().message, Not(HasSubstr("hush")));
  }
}

TEST(Credentials, GrantsLimitAKeyAndOnlyAPublicLineMakesABucketPublic) {
  const Credentials read =
      must(parse_credentials("one s logs:w photos/a:b/:r logs:r # docs:rw\npublic=photos\npublic = "
                             "'docs' # all\npublic secret"));
  EXPECT_EQ(read.keys.at("one").rights, (Rights{false, {"logs/", "photos/a:b/"}, {"logs/"}}));
  EXPECT_EQ(read.keys.at("public"), (Key{"secret", {true}}));
  EXPECT_THAT(read.public_buckets, testing::ElementsAre("docs", "photos"));
}

}  // namespace
}  // namespace mendcast::s3
