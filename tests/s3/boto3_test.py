"""Tests of the S3 gateway through boto3."""

import datetime
import hashlib
import io
import os
import socket
import unittest
import urllib.error
import urllib.request
import zlib
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

from awscrt import checksums
from botocore.config import Config
from botocore.exceptions import ClientError
from support import CONFIG, ENDPOINT, MIB, InBucket, b64, connect, etag, s3, seeded

CHECKSUMS = {
    "CRC32": lambda data: zlib.crc32(data).to_bytes(4, "big"),
    "CRC32C": lambda data: checksums.crc32c(data).to_bytes(4, "big"),
    "CRC64NVME": lambda data: checksums.crc64nvme(data).to_bytes(8, "big"),
    "SHA1": lambda data: hashlib.sha1(data).digest(),
    "SHA256": lambda data: hashlib.sha256(data).digest(),
}


class Buckets(InBucket):
    def test_create_list_and_delete(self):
        here = {"Bucket": self.bucket}
        self.assert_error("BucketAlreadyOwnedByYou", s3.create_bucket, **here)
        for name in ("No_Good", "10.0.0.1", "a.-b", "xn--abc", "abc-s3alias"):
            self.assert_error("InvalidBucketName", s3.create_bucket, Bucket=name)
        self.assertEqual(s3.head_bucket(**here)["BucketRegion"], "us-east-1")
        self.assertIn(self.bucket, [each["Name"] for each in s3.list_buckets()["Buckets"]])
        self.assertIsNone(s3.get_bucket_location(**here)["LocationConstraint"])
        s3.put_object(**self.at)
        self.assert_error("BucketNotEmpty", s3.delete_bucket, **here)
        s3.delete_object(**self.at)
        s3.head_bucket(**here)
        s3.delete_bucket(**here)
        self.assert_error("404", s3.head_bucket, **here)
        self.assert_error("NoSuchBucket", s3.list_objects_v2, **here)
        for call in (s3.put_object, s3.get_object, s3.delete_object):
            self.assert_error("NoSuchBucket", call, **self.at)
        s3.create_bucket(**here, CreateBucketConfiguration={"LocationConstraint": "eu-west-1"})
        self.assertEqual(s3.get_bucket_location(**here)["LocationConstraint"], "eu-west-1")
        self.assertEqual(s3.head_bucket(**here)["BucketRegion"], "eu-west-1")

    def test_unsupported_features_are_refused(self):
        s3.put_object(**self.at, Body=b"old", ACL="private", StorageClass="STANDARD")
        for extra in (
            {"ACL": "public-read"},
            {"ServerSideEncryption": "aws:kms"},
            {"GrantRead": "id=other"},
            {"WriteOffsetBytes": 3},
            {"StorageClass": "GLACIER"},
        ):
            self.assert_error("NotImplemented", s3.put_object, **self.at, Body=b"new", **extra)
        self.assert_error("NotImplemented", s3.delete_object, **self.at, IfMatchSize=1)
        self.assert_error("NotImplemented", s3.put_object_acl, **self.at, ACL="public-read")
        self.assert_error("NotImplemented", s3.delete_bucket_website, Bucket=self.bucket)
        self.assert_error("InvalidArgument", s3.delete_object, **self.at, VersionId="7")
        self.assert_error(
            "InvalidRequest", s3.put_object, **self.at, Body=b"new", ObjectLockLegalHoldStatus="ON"
        )
        self.assertEqual(self.read(), b"old")

    def test_server_side_encryption_needs_a_data_key(self):
        here, asked = {"Bucket": self.bucket}, {"ServerSideEncryption": "AES256"}
        self.assert_error(
            "ServerSideEncryptionConfigurationNotFoundError", s3.get_bucket_encryption, **here
        )
        if "HAS_DATA_KEY" not in os.environ:
            self.assert_error("NotImplemented", s3.put_object, **self.at, **asked)
            return
        rule = {"ApplyServerSideEncryptionByDefault": {"SSEAlgorithm": "AES256"}}
        wanted = {"Rules": [rule | {"BucketKeyEnabled": False}]}
        s3.put_bucket_encryption(**here, ServerSideEncryptionConfiguration=wanted)
        stored = s3.get_bucket_encryption(**here)["ServerSideEncryptionConfiguration"]
        self.assertEqual(stored, wanted)
        upload, parts = self.upload([b"part"], **asked)
        for answer in (
            s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts}),
            s3.head_object(**self.at),
            s3.put_object(**self.at, **asked),
            s3.copy_object(**here, Key="copy", CopySource=self.at),
        ):
            self.assertEqual(answer["ServerSideEncryption"], "AES256")

    def test_harmless_and_unknown_options_are_ignored(self):
        def add_unknown_options(request, **_):
            request.headers["x-amz-of-tomorrow"] = "yes"
            request.url += "&_=1" if "?" in request.url else "?_=1"

        client = connect()
        client.meta.events.register("before-sign.s3", add_unknown_options)
        client.put_object(**self.at, Body=b"new", RequestPayer="requester", BucketKeyEnabled=False)
        client.copy_object(Bucket=self.bucket, Key="copy", CopySource=self.at)
        client.delete_object(**self.at, BypassGovernanceRetention=True)
        self.assertEqual(client.list_objects_v2(Bucket=self.bucket)["Contents"][0]["Key"], "copy")

    def test_only_the_private_acl_is_accepted(self):
        s3.put_object(**self.at)
        for get, put, at in (
            (s3.get_bucket_acl, s3.put_bucket_acl, {"Bucket": self.bucket}),
            (s3.get_object_acl, s3.put_object_acl, self.at),
        ):
            policy = {name: get(**at)[name] for name in ("Owner", "Grants")}
            (grant,) = policy["Grants"]
            self.assertEqual(grant["Grantee"], policy["Owner"] | {"Type": "CanonicalUser"})
            put(**at, ACL="private")
            put(**at, AccessControlPolicy=policy)
            grant["Grantee"]["ID"] = "other"
            self.assert_error("NotImplemented", put, **at, AccessControlPolicy=policy)
        self.assert_error("NoSuchKey", s3.get_object_acl, Bucket=self.bucket, Key="other")


class Objects(InBucket):
    def test_attributes_and_copies(self):
        attributes = {
            "ContentType": "text/x",
            "CacheControl": "no-cache",
            "Metadata": {"by": "a  b"},
        }
        self.assertEqual(
            s3.put_object(**self.at, Body=seeded(MIB), **attributes)["ETag"], etag(seeded(MIB))
        )
        s3.copy_object(Bucket=self.bucket, Key="copy é", CopySource=self.at)
        head = s3.head_object(Bucket=self.bucket, Key="copy é")
        self.assertEqual({name: head[name] for name in attributes}, attributes)
        self.assertEqual(self.read(Key="copy é"), seeded(MIB))
        self.assert_error("InvalidRequest", s3.copy_object, **self.at, CopySource=self.at)
        self.assert_error(
            "PreconditionFailed",
            s3.copy_object,
            Bucket=self.bucket,
            Key="x",
            CopySource=self.at,
            CopySourceIfMatch='"0"',
        )
        s3.copy_object(
            **self.at, CopySource=self.at, MetadataDirective="REPLACE", Metadata={"new": "1"}
        )
        self.assertEqual(s3.head_object(**self.at)["Metadata"], {"new": "1"})
        self.assert_error("MetadataTooLarge", s3.put_object, **self.at, Metadata={"a": "x" * 9000})

    def test_ranges_and_conditions(self):
        data = seeded(MIB)
        s3.put_object(**self.at, Body=data)
        self.assertEqual(self.read(Range="bytes=100-600000"), data[100:600001])
        self.assertEqual(self.read(Range="bytes=-3", IfMatch=etag(data)), data[-3:])
        answer = self.assert_error("InvalidRange", self.read, Range=f"bytes={MIB}-")
        self.assertEqual(answer["HTTPHeaders"]["content-range"], f"bytes */{MIB}")
        modified = s3.head_object(**self.at)["LastModified"]
        self.assert_error("304", self.read, IfNoneMatch=etag(data))
        self.assert_error("304", self.read, IfModifiedSince=modified)
        self.assert_error("PreconditionFailed", self.read, IfMatch='"other"')
        self.assert_error(
            "PreconditionFailed",
            self.read,
            IfUnmodifiedSince=modified - datetime.timedelta(seconds=1),
        )
        self.assert_error("NoSuchKey", self.read, Key="other")

    def test_tags(self):
        def tags(**other):
            listed = s3.get_object_tagging(**self.at | other)["TagSet"]
            return {tag["Key"]: tag["Value"] for tag in listed}

        def set_tags(pairs, **other):
            listed = [{"Key": key, "Value": value} for key, value in pairs]
            s3.put_object_tagging(**self.at | other, Tagging={"TagSet": listed})

        upload, listed = self.upload([b"one"], Tagging="a=b%20c&empty")
        s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": listed})
        self.assertEqual(tags(), {"a": "b c", "empty": ""})
        before = s3.head_object(**self.at)
        set_tags([("日" * 128, "<&>")])
        after = s3.get_object(**self.at)
        self.assertEqual((after["TagCount"], after["Body"].read()), (1, b"one"))
        for name in ("ETag", "LastModified"):
            self.assertEqual(after[name], before[name])
        for bad in ([("a", "1"), ("a", "2")], [("a" * 129, "")], [(c, "") for c in "abcdefghijk"]):
            self.assert_error("InvalidTag", set_tags, pairs=bad)
        self.assert_error("NoSuchKey", set_tags, pairs=[], Key="other")

        copy = {"Bucket": self.bucket, "Key": "copy", "CopySource": self.at, "Tagging": "new=1"}
        s3.copy_object(**copy, MetadataDirective="REPLACE")
        self.assertEqual(tags(Key="copy"), {"日" * 128: "<&>"})
        s3.copy_object(**copy, TaggingDirective="REPLACE")
        self.assertEqual(tags(Key="copy"), {"new": "1"})
        s3.delete_object_tagging(**self.at)
        s3.put_object(Bucket=self.bucket, Key="copy")
        self.assertEqual((tags(), tags(Key="copy")), ({}, {}))

    def test_unusual_keys(self):
        keys = sorted(
            ["k" * 1024, " ", "/", "a//b", "../up", "dir/", "%41+ &<", "line\r\n", "日本"]
        )
        for key in keys:
            s3.put_object(Bucket=self.bucket, Key=key, Body=key.encode())
            self.assertEqual(self.read(Key=key), key.encode())
        self.assert_error("KeyTooLongError", s3.put_object, Bucket=self.bucket, Key="k" * 1025)
        self.assertEqual(
            [each["Key"] for each in s3.list_objects_v2(Bucket=self.bucket)["Contents"]], keys
        )
        doomed = [{"Key": key} for key in [*keys, "absent"]]
        self.assertEqual(
            s3.delete_objects(Bucket=self.bucket, Delete={"Objects": doomed})["Deleted"], doomed
        )
        self.assertEqual(s3.list_objects_v2(Bucket=self.bucket)["KeyCount"], 0)


class Conditions(InBucket):
    def test_weak_tag_meets_only_if_none_match(self):
        weak = "W/" + s3.put_object(**self.at, Body=b"old")["ETag"]
        self.assert_error("PreconditionFailed", self.read, IfMatch=weak)
        self.assert_error("PreconditionFailed", s3.put_object, **self.at, IfMatch=weak)
        self.assert_error("304", self.read, IfNoneMatch=weak)

    def test_apply_to_put_copy_complete_and_delete(self):
        source = {"Bucket": self.bucket, "Key": "source"}
        s3.put_object(**source, Body=b"copied")

        def complete(**condition):
            upload, listed = self.upload([b"completed", b"unlisted"])
            try:
                s3.complete_multipart_upload(
                    **upload, MultipartUpload={"Parts": listed[:1]}, **condition
                )
            except ClientError:
                self.assertEqual(len(s3.list_parts(**upload)["Parts"]), 2)
                raise

        for content, change in (
            (b"put", lambda **condition: s3.put_object(**self.at, Body=b"put", **condition)),
            (
                seeded(MIB),
                lambda **condition: s3.put_object(**self.at, Body=seeded(MIB), **condition),
            ),
            (
                b"copied",
                lambda **condition: s3.copy_object(**self.at, CopySource=source, **condition),
            ),
            (b"completed", complete),
        ):
            self.assert_error("NoSuchKey", change, IfMatch=etag(b"old"))
            change(IfNoneMatch="*")
            s3.put_object(**self.at, Body=b"old")
            self.assert_error("PreconditionFailed", change, IfNoneMatch="*")
            self.assert_error("PreconditionFailed", change, IfMatch=etag(b"other"))
            self.assert_error("InvalidArgument", change, IfMatch="")
            self.assertEqual(self.read(), b"old")
            change(IfMatch=etag(b"old"))
            self.assert_error(
                "PreconditionFailed", s3.delete_object, **self.at, IfMatch=etag(b"old")
            )
            self.assertEqual(self.read(), content)
            s3.delete_object(**self.at, IfMatch=s3.head_object(**self.at)["ETag"])
        self.assert_error("NoSuchKey", s3.delete_object, **self.at, IfMatch="*")

    def test_apply_to_each_key_of_a_batch_delete(self):
        doomed = [{"Key": key, "ETag": etag(b"a")} for key in "ab"]
        for key in "ab":
            s3.put_object(Bucket=self.bucket, Key=key, Body=key.encode())
        answer = s3.delete_objects(Bucket=self.bucket, Delete={"Objects": doomed})
        self.assertEqual(answer["Deleted"], [{"Key": "a"}])
        self.assertEqual([each["Code"] for each in answer["Errors"]], ["PreconditionFailed"])
        self.assert_error("NoSuchKey", self.read, Key="a")
        self.assertEqual(self.read(Key="b"), b"b")

    def test_concurrent_increments_through_two_gateways_are_not_lost(self):
        def count(client):
            won = 0
            for _ in range(15):
                found = client.get_object(**self.at)
                later = b"%d" % (int(found["Body"].read()) + 1)
                client.put_object_tagging(**self.at, Tagging={"TagSet": []})
                try:
                    client.put_object(**self.at, Body=later, IfMatch=found["ETag"])
                    won += 1
                except ClientError as error:
                    self.assertEqual(error.response["Error"]["Code"], "PreconditionFailed")
            return won

        s3.put_object(**self.at, Body=b"0")
        with ThreadPoolExecutor(6) as pool:
            wins = sum(pool.map(count, [s3, connect(endpoint_url=os.environ["OTHER_URL"])] * 3))
        self.assertEqual(int(self.read()), wins)
        self.assertGreaterEqual(wins, 15)


class Listings(InBucket):
    def test_every_page_size_returns_every_entry_once(self):
        keys = ["a", "a+b", "a/", "a/b/c", "a/b/d", "a0", *(f"m/{i:02}" for i in range(12)), "z z"]
        for key in keys:
            s3.put_object(Bucket=self.bucket, Key=key)
            s3.create_multipart_upload(Bucket=self.bucket, Key=key)
        cases = [
            ("", "", keys),
            ("", "/", ["a", "a+b", "a/", "a0", "m/", "z z"]),
            ("a/", "/", ["a/", "a/b/"]),
            ("m", "/1", [*keys[6:16], "m/1"]),
            ("none", "/", []),
        ]
        operations = {
            "list_objects": "Contents",
            "list_objects_v2": "Contents",
            "list_object_versions": "Versions",
            "list_multipart_uploads": "Uploads",
        }
        for operation, field in operations.items():
            for prefix, delimiter, expected in cases:
                for size in (1, 2, 1000):
                    found = []
                    for page in s3.get_paginator(operation).paginate(
                        Bucket=self.bucket,
                        Prefix=prefix,
                        Delimiter=delimiter,
                        PaginationConfig={"PageSize": size},
                    ):
                        entries = [each["Key"] for each in page.get(field, [])]
                        entries += [each["Prefix"] for each in page.get("CommonPrefixes", [])]
                        self.assertLessEqual(len(entries), size)
                        found += sorted(entries)
                    self.assertEqual(found, expected, (operation, prefix, delimiter, size))
        self.assertEqual(s3.list_objects_v2(Bucket=self.bucket, StartAfter="m/11")["KeyCount"], 1)


class Multipart(InBucket):
    def test_parts_of_any_sizes(self):
        parts = [seeded(5 * MIB, 1), seeded(5 * MIB + 1, 2), b"end"]
        upload, listed = self.upload(parts, ContentType="text/x", Metadata={"a": "b"})
        pages = s3.get_paginator("list_parts").paginate(**upload, PaginationConfig={"PageSize": 2})
        self.assertEqual(list(pages.search("Parts[].Size")), [len(part) for part in parts])
        self.assert_error("NoSuchKey", self.read)
        complete = s3.complete_multipart_upload
        self.assert_error(
            "InvalidPartOrder", complete, **upload, MultipartUpload={"Parts": listed[::-1]}
        )
        self.assert_error(
            "InvalidPart",
            complete,
            **upload,
            MultipartUpload={"Parts": [listed[0] | {"ETag": etag(b"")}]},
        )
        self.assertEqual(
            complete(**upload, MultipartUpload={"Parts": listed})["ETag"], etag(*parts)
        )
        self.assert_error("NoSuchUpload", complete, **upload, MultipartUpload={"Parts": listed[:1]})
        self.assert_error("NoSuchUpload", s3.upload_part, **upload, PartNumber=1, Body=b"late")
        self.assert_error("NoSuchUpload", s3.abort_multipart_upload, **upload)

        whole = b"".join(parts)
        self.assertEqual(self.read(), whole)
        self.assertEqual(
            self.read(Range=f"bytes={5 * MIB - 1}-{10 * MIB + 1}"),
            whole[5 * MIB - 1 : 10 * MIB + 2],
        )
        head = s3.head_object(**self.at)
        self.assertEqual((head["ContentType"], head["Metadata"]), ("text/x", {"a": "b"}))
        s3.copy(self.at, self.bucket, "copy")
        self.assertEqual(self.read(Key="copy"), whole)

    def test_reads_by_part(self):
        for second in (5 * MIB, 5 * MIB + 1):
            parts = [seeded(5 * MIB, 1), seeded(second, 2), b"end"]
            upload, listed = self.upload(parts, ChecksumAlgorithm="CRC32")
            s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": listed})
            for number, part in enumerate(parts, 1):
                answer = s3.get_object(**self.at, PartNumber=number)
                self.assertEqual((answer["PartsCount"], answer["Body"].read()), (3, part))
                self.assertEqual(answer["ChecksumCRC32"], b64(CHECKSUMS["CRC32"](part)))
        self.assertEqual(s3.head_object(**self.at, PartNumber=2)["ContentLength"], 5 * MIB + 1)
        self.assert_error("InvalidPartNumber", self.read, PartNumber=4)
        self.assert_error("InvalidRequest", self.read, PartNumber=1, Range="bytes=0-1")

        names = ["ETag", "ObjectParts", "ObjectSize", "Checksum"]
        attributes = s3.get_object_attributes(
            **self.at, ObjectAttributes=names, PartNumberMarker=1, MaxParts=1
        )
        self.assertEqual(
            (f'"{attributes["ETag"]}"', attributes["ObjectSize"]), (etag(*parts), 10 * MIB + 4)
        )
        self.assertEqual(attributes["Checksum"]["ChecksumType"], "COMPOSITE")
        page = attributes["ObjectParts"]
        self.assertEqual((page["TotalPartsCount"], page["IsTruncated"]), (3, True))
        self.assertEqual(
            [(each["PartNumber"], each["Size"]) for each in page["Parts"]], [(2, second)]
        )
        for whole in (b"plain", b""):
            s3.put_object(**self.at, Body=whole)
            self.assertEqual(self.read(PartNumber=1), whole)
            self.assert_error("InvalidPartNumber", self.read, PartNumber=2)

    def test_small_parts_and_aborts(self):
        upload, listed = self.upload([b"small", b"end"])
        self.assert_error(
            "EntityTooSmall",
            s3.complete_multipart_upload,
            **upload,
            MultipartUpload={"Parts": listed},
        )
        self.assert_error("NoSuchUpload", s3.list_parts, **upload | {"Key": "other"})
        self.assert_error("InvalidArgument", s3.upload_part, **upload, PartNumber=10001)
        s3.abort_multipart_upload(**upload)
        self.assert_error("NoSuchUpload", s3.list_parts, **upload)


class Checksums(InBucket):
    def test_each_is_verified_and_kept(self):
        data = seeded(MIB + 1)
        for name, function in CHECKSUMS.items():
            s3.put_object(**self.at, Body=io.BytesIO(data), ChecksumAlgorithm=name)
            self.assert_error(
                "BadDigest",
                s3.put_object,
                **self.at,
                Body=b"new",
                **{f"Checksum{name}": b64(function(b"other"))},
            )
            answer = s3.get_object(**self.at, ChecksumMode="ENABLED")
            self.assertEqual(answer[f"Checksum{name}"], b64(function(data)))
            self.assertNotIn("ContentEncoding", answer)
            self.assertEqual(answer["Body"].read(), data)
        self.assert_error(
            "BadDigest", s3.put_object, **self.at, Body=b"new", ContentMD5=b64(bytes(16))
        )
        self.assert_error("InvalidDigest", s3.put_object, **self.at, Body=b"new", ContentMD5="?")
        self.assertEqual(self.read(), data)

    def test_multipart_checksums(self):
        parts = [seeded(5 * MIB), b"end"]
        for name, kind, expected in (
            ("CRC64NVME", "FULL_OBJECT", b64(CHECKSUMS["CRC64NVME"](b"".join(parts)))),
            (
                "SHA256",
                "COMPOSITE",
                b64(CHECKSUMS["SHA256"](b"".join(map(CHECKSUMS["SHA256"], parts)))) + "-2",
            ),
        ):
            upload, listed = self.upload(parts, ChecksumAlgorithm=name, ChecksumType=kind)
            upload["MultipartUpload"] = {"Parts": listed}
            self.assert_error(
                "BadDigest",
                s3.complete_multipart_upload,
                **upload,
                **{f"Checksum{name}": b64(CHECKSUMS[name](b""))},
            )
            s3.complete_multipart_upload(**upload)
            head = s3.head_object(**self.at, ChecksumMode="ENABLED")
            self.assertEqual((head[f"Checksum{name}"], head["ChecksumType"]), (expected, kind))


class Signatures(InBucket):
    def test_unauthenticated_requests_are_refused(self):
        self.assert_error(
            "InvalidAccessKeyId",
            connect(aws_access_key_id="a", aws_secret_access_key="b").list_buckets,
        )
        forger = connect(
            aws_access_key_id=os.environ["AWS_ACCESS_KEY_ID"], aws_secret_access_key="b"
        )
        self.assert_error(
            "SignatureDoesNotMatch", forger.put_object, **self.at, Body=seeded(8 * MIB)
        )
        with self.assertRaisesRegex(urllib.error.HTTPError, "403"):
            urllib.request.urlopen(f"{ENDPOINT}/{self.bucket}")

    def test_any_white_space_may_be_in_a_signed_header(self):
        for value in ("a\tb", "a \t b", "a\u00a0b", "a\u3000 b\u2003"):
            s3.put_object(**self.at, Body=value.encode(), ContentDisposition=value)
            self.assertEqual(self.read(), value.encode())

    def test_body_changed_after_signing_is_refused(self):
        def tamper(request, **_):
            request.body = b"evil"

        client = connect()
        client.meta.events.register("before-send.s3.PutObject", tamper)
        self.assert_error("XAmzContentSHA256Mismatch", client.put_object, **self.at, Body=b"good")
        self.assert_error("NoSuchKey", self.read)

    def test_headers_given_as_query_parameters(self):
        empty = {"ChecksumCRC32": "AAAAAA=="}  # the JavaScript SDK presigns URLs with this

        def move_to_the_query(request, **_):
            request.url += "?x-amz-checksum-crc32=AAAAAA%3D%3D&x-amz-sdk-checksum-algorithm=CRC32"

        self.assert_error("BadDigest", s3.put_object, **self.at, Body=b"sent", **empty)
        client = connect()
        client.meta.events.register("before-sign.s3", move_to_the_query)
        url = client.generate_presigned_url("put_object", self.at)
        urllib.request.urlopen(urllib.request.Request(url, b"sent", method="PUT"))
        self.assertEqual(self.read(), b"sent")
        with self.assertRaisesRegex(urllib.error.HTTPError, "400"):
            url = f"{ENDPOINT}/{self.bucket}/key?AWSAccessKeyId=a&content-type=a%0D%0Ab:c"
            urllib.request.urlopen(urllib.request.Request(url, b"", method="PUT"))

    def test_presigned(self):
        url = s3.generate_presigned_url("put_object", self.at)
        urllib.request.urlopen(urllib.request.Request(url, b"sent", method="PUT"))
        url = s3.generate_presigned_url("get_object", self.at | {"ResponseContentType": "a/b; c"})
        with urllib.request.urlopen(url) as answer:
            self.assertEqual((answer.read(), answer.headers["Content-Type"]), (b"sent", "a/b; c"))


class Addressing(InBucket):
    """These tests need a gateway that was started with --domain s3.test."""

    def setUp(self):
        super().setUp()
        look_up = socket.getaddrinfo
        on_loopback = mock.patch("socket.getaddrinfo", lambda _, *rest: look_up("127.0.0.1", *rest))
        on_loopback.start()
        self.addCleanup(on_loopback.stop)

    def test_every_style_and_signature(self):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for style in ("path", "virtual"):
            for version in (None, "s3", "s3v4"):
                config = Config(
                    signature_version=version,
                    s3={"addressing_style": style},
                    retries=CONFIG.retries,
                )
                client = connect(
                    endpoint_url=ENDPOINT.replace("127.0.0.1", "s3.test"), config=config
                )
                at = {"Bucket": self.bucket, "Key": f"{style} {version}/é+%"}
                attributes = {"ContentType": "a/b", "Metadata": {"by": "url"}}
                url = client.generate_presigned_url(
                    "put_object", at | (attributes if version != "s3v4" else {})
                )
                self.assertEqual("AWSAccessKeyId=" in url, version != "s3v4")
                self.assertEqual(f"//{self.bucket}.s3.test" in url, style == "virtual")
                opener.open(
                    urllib.request.Request(url, b"sent", {"Content-Type": "a/b"}, method="PUT")
                )
                self.assertEqual(self.read(Key=at["Key"]), b"sent")
                url = client.generate_presigned_url(
                    "get_object", at | {"ResponseContentType": "c/d; e"}
                )
                with opener.open(url) as answer:
                    self.assertEqual(
                        (answer.read(), answer.headers["Content-Type"]), (b"sent", "c/d; e")
                    )
                with self.assertRaisesRegex(urllib.error.HTTPError, "403"):
                    opener.open(urllib.request.Request(url, method="DELETE"))

                client.upload_fileobj(io.BytesIO(seeded(9 * MIB)), **at)
                self.assertEqual(client.get_object(**at)["Body"].read(), seeded(9 * MIB))
                self.assertEqual(
                    client.list_objects_v2(Bucket=self.bucket)["Contents"][0]["Key"], at["Key"]
                )
                client.delete_objects(Bucket=self.bucket, Delete={"Objects": [{"Key": at["Key"]}]})
                self.assertEqual(s3.list_objects_v2(Bucket=self.bucket)["KeyCount"], 0)


class ResumedUpload(unittest.TestCase):
    """Runs in three steps. The caller restarts the gateway, and then repairs nodes, in between."""

    at = {"Bucket": "story", "Key": "resumed"}
    parts = [seeded(5 * MIB, 1), seeded(1000, 2)]

    def test_begin(self):
        s3.create_bucket(Bucket="story")
        s3.upload_fileobj(io.BytesIO(seeded(20 * MIB)), "story", "managed")
        upload = s3.create_multipart_upload(**self.at)["UploadId"]
        answer = s3.upload_part(**self.at, UploadId=upload, PartNumber=1, Body=self.parts[0])
        self.assertEqual(answer["ETag"], etag(self.parts[0]))

    def test_finish(self):
        (found,) = s3.list_multipart_uploads(Bucket="story")["Uploads"]
        upload = self.at | {"UploadId": found["UploadId"]}
        s3.upload_part(**upload, PartNumber=2, Body=self.parts[1])
        listed = s3.list_parts(**upload)["Parts"]
        listed = [{"PartNumber": each["PartNumber"], "ETag": each["ETag"]} for each in listed]
        answer = s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": listed})
        self.assertEqual(answer["ETag"], etag(*self.parts))

    def test_read(self):
        answer = s3.get_object(**self.at)
        self.assertEqual(answer["ETag"], etag(*self.parts))
        self.assertEqual(answer["Body"].read(), b"".join(self.parts))
        copy = io.BytesIO()
        s3.download_fileobj("story", "managed", copy)
        self.assertEqual(copy.getvalue(), seeded(20 * MIB))


if __name__ == "__main__":
    unittest.main()
