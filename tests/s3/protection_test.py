"""Tests of versions, locks, lifecycle rules, public access and forms.

tests/cluster/protection_test.cpp sets up the keys "backup" and "logger".
"""

import json
import time
import unittest
import urllib.error
import urllib.request
from datetime import UTC, datetime, timedelta

from botocore.config import Config
from support import ENDPOINT, InBucket, connect, etag, s3
from urllib3 import PoolManager

TOMORROW = datetime.now(UTC).replace(microsecond=0) + timedelta(days=1)


def client_for(name, **settings):
    return connect(aws_access_key_id=name, aws_secret_access_key="secret", **settings)


def anonymous_status(path):
    try:
        return urllib.request.urlopen(f"{ENDPOINT}/{path}").status
    except urllib.error.HTTPError as error:
        return error.code


def public_policy(resource):
    statement = {"Effect": "Allow", "Principal": "*", "Action": "s3:GetObject"}
    return json.dumps({"Statement": [statement | {"Resource": f"arn:aws:s3:::{resource}"}]})


class WithVersions(InBucket):
    def setUp(self):
        super().setUp()
        self.here = {"Bucket": self.bucket}

    def set_versioning(self, status):
        s3.put_bucket_versioning(**self.here, VersioningConfiguration={"Status": status})

    def put(self, body=b"", **arguments):
        return s3.put_object(**self.at | arguments, Body=body).get("VersionId")

    def versions(self, **arguments):
        """Returns the ids of the versions and of the markers, listed one at a time."""
        pages = s3.get_paginator("list_object_versions").paginate(
            **self.here, **arguments, PaginationConfig={"PageSize": 1}
        )
        return [
            entry["VersionId"]
            for page in pages
            for entry in page.get("Versions", []) + page.get("DeleteMarkers", [])
        ]


class Versions(WithVersions):
    def test_markers_hide_an_object_until_they_are_deleted(self):
        self.assertIsNone(self.put(b"null"))
        self.set_versioning("Enabled")
        first = self.put(b"first")
        deleted = s3.delete_object(**self.at)
        marker = deleted["VersionId"]
        self.assertTrue(deleted["DeleteMarker"])
        self.assertEqual(self.versions(), [marker, first, "null"])
        self.assertEqual(s3.list_objects_v2(**self.here)["KeyCount"], 0)
        headers = self.assert_error("NoSuchKey", self.read)["HTTPHeaders"]
        self.assertEqual(headers["x-amz-version-id"], marker)
        self.assert_error("MethodNotAllowed", self.read, VersionId=marker)
        self.assert_error("NoSuchVersion", self.read, VersionId="0" * 32)
        self.assert_error("BucketNotEmpty", s3.delete_bucket, **self.here)
        self.assertEqual(self.read(VersionId="null"), b"null")

        self.assertTrue(s3.delete_object(**self.at, VersionId=marker)["DeleteMarker"])
        self.assertEqual(s3.get_object(**self.at)["VersionId"], first)
        listed = [{"Key": "key", "VersionId": version} for version in (first, "null", first)]
        s3.delete_objects(**self.here, Delete={"Objects": listed})
        s3.delete_bucket(**self.here)
        s3.create_bucket(**self.here)
        self.assertNotIn("Status", s3.get_bucket_versioning(**self.here))

    def test_suspension_replaces_only_the_null_version(self):
        self.set_versioning("Enabled")
        kept = self.put(b"kept")
        self.set_versioning("Suspended")
        self.put(b"one")
        self.put(b"two")
        self.assertEqual(self.versions(), ["null", kept])
        self.assertEqual(s3.delete_object(**self.at)["VersionId"], "null")
        self.assertEqual(self.versions(), ["null", kept])
        self.assertEqual(self.read(VersionId=kept), b"kept")

    def test_copies_tags_and_conditions_work_on_versions(self):
        self.set_versioning("Enabled")
        old, new = self.put(b"old"), self.put(b"new")
        tags = {"TagSet": [{"Key": "a", "Value": "b"}]}
        s3.put_object_tagging(**self.at, VersionId=old, Tagging=tags)
        self.assertEqual(s3.get_object_tagging(**self.at)["TagSet"], [])
        restored = s3.copy_object(**self.at, CopySource=self.at | {"VersionId": old})
        self.assertEqual(restored["CopySourceVersionId"], old)
        self.assertEqual(s3.get_object_tagging(**self.at)["TagSet"], tags["TagSet"])
        relabelled = s3.copy_object(**self.at, CopySource=self.at, MetadataDirective="REPLACE")
        self.assertEqual(
            self.versions(), [relabelled["VersionId"], restored["VersionId"], new, old]
        )
        self.assert_error("PreconditionFailed", self.put, IfMatch=etag(b"new"))
        s3.delete_object(**self.at, IfMatch=etag(b"old"))
        self.put(IfNoneMatch="*")


class Locks(WithVersions):
    def setUp(self):
        super().setUp()
        s3.delete_bucket(**self.here)
        s3.create_bucket(**self.here, ObjectLockEnabledForBucket=True)

    def test_retention_is_reported_and_enforced(self):
        lock = {"ObjectLockMode": "GOVERNANCE", "ObjectLockRetainUntilDate": TOMORROW}
        upload, parts = self.upload([b"part"], **lock)
        done = s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})
        locked = self.at | {"VersionId": done["VersionId"]}
        self.assertEqual(s3.head_object(**locked)["ObjectLockRetainUntilDate"], TOMORROW)
        free = s3.copy_object(**self.here, Key="copy", CopySource=self.at)["VersionId"]
        self.assert_error("AccessDenied", s3.delete_object, **locked)
        self.assert_error("AccessDenied", s3.put_object_retention, **locked, Retention={})
        self.assert_error("InvalidBucketState", self.set_versioning, status="Suspended")

        listed = [
            {"Key": "key", "VersionId": locked["VersionId"]},
            {"Key": "copy", "VersionId": free},
        ]
        answer = s3.delete_objects(**self.here, Delete={"Objects": listed})
        self.assertEqual([error["Code"] for error in answer["Errors"]], ["AccessDenied"])
        self.assertEqual(answer["Deleted"], listed[1:])
        s3.delete_object(**locked, BypassGovernanceRetention=True)
        self.assertEqual(self.versions(), [])

    def test_bad_locks_are_refused(self):
        def configure(**period):
            rule = {"DefaultRetention": {"Mode": "COMPLIANCE"} | period}
            wanted = {"ObjectLockEnabled": "Enabled", "Rule": rule}
            s3.put_object_lock_configuration(**self.here, ObjectLockConfiguration=wanted)

        self.assert_error("MalformedXML", configure, Days=1, Years=1)
        self.assert_error("InvalidRetentionPeriod", configure, Days=0)
        self.assert_error("InvalidArgument", self.put, ObjectLockMode="COMPLIANCE")
        past = {"ObjectLockMode": "COMPLIANCE", "ObjectLockRetainUntilDate": datetime(2020, 1, 1)}
        self.assert_error("InvalidArgument", self.put, **past)
        self.put()
        self.assert_error("NoSuchObjectLockConfiguration", s3.get_object_retention, **self.at)


class StolenKey(InBucket):
    def test_a_key_with_grants_can_destroy_nothing(self):
        here, thief = {"Bucket": "stolen"}, client_for("backup")
        self.assert_error(
            "AccessDenied", thief.create_bucket, **here, ObjectLockEnabledForBucket=True
        )
        s3.create_bucket(**here, ObjectLockEnabledForBucket=True)
        self.assert_error("AccessDenied", thief.delete_bucket, **here)
        at = here | {"Key": "dump"}
        lock = {"ObjectLockMode": "GOVERNANCE", "ObjectLockRetainUntilDate": TOMORROW}
        good = at | {"VersionId": thief.put_object(**at, Body=b"good", **lock)["VersionId"]}
        thief.put_object_legal_hold(**good, LegalHold={"Status": "ON"})
        unlocked = thief.put_object(**at, Body=b"ransom")["VersionId"]
        thief.delete_object(**at)

        rule = {"Status": "Enabled", "Filter": {}, "Expiration": {"Days": 1}}
        for call, arguments in (
            (thief.delete_object, at | {"VersionId": unlocked}),
            (
                thief.put_object_retention,
                good | {"Retention": {}, "BypassGovernanceRetention": True},
            ),
            (thief.put_object_legal_hold, good | {"LegalHold": {"Status": "OFF"}}),
            (
                thief.put_bucket_versioning,
                here | {"VersioningConfiguration": {"Status": "Suspended"}},
            ),
            (thief.put_object_lock_configuration, here | {"ObjectLockConfiguration": {}}),
            (
                thief.put_bucket_lifecycle_configuration,
                here | {"LifecycleConfiguration": {"Rules": [rule]}},
            ),
            (thief.delete_bucket_lifecycle, here),
            (thief.put_bucket_policy, here | {"Policy": public_policy("stolen/*")}),
            (thief.delete_bucket_policy, here),
            (thief.put_public_access_block, here | {"PublicAccessBlockConfiguration": {}}),
            (thief.delete_public_access_block, here),
        ):
            self.assert_error("AccessDenied", call, **arguments)
        answer = thief.delete_objects(
            **here, Delete={"Objects": [{"Key": "dump", "VersionId": unlocked}]}
        )
        self.assertEqual(answer["Errors"][0]["Code"], "AccessDenied")
        self.assertEqual(self.read(**good), b"good")

    def test_a_prefix_grant_covers_only_its_prefix(self):
        here, logger = {"Bucket": "shared"}, client_for("logger")
        self.assert_error("AccessDenied", logger.create_bucket, **here)
        s3.create_bucket(**here)
        s3.put_object(**here, Key="logs-private")
        self.assert_error("BucketAlreadyOwnedByYou", logger.create_bucket, **here)
        logger.put_object(**here, Key="logs/a")
        self.assertEqual(logger.list_objects_v2(**here, Prefix="logs/")["KeyCount"], 1)
        for call, arguments in (
            (logger.list_objects_v2, {"Prefix": "logs"}),
            (logger.list_object_versions, {}),
            (logger.get_object, {"Key": "logs-private"}),
            (logger.put_object, {"Key": "other"}),
            (logger.copy_object, {"Key": "logs/b", "CopySource": "shared/logs-private"}),
            (logger.delete_bucket_cors, {}),
        ):
            self.assert_error("AccessDenied", call, **here, **arguments)
        listed = [{"Key": "logs/a"}, {"Key": "logs-private"}]
        answer = logger.delete_objects(**here, Delete={"Objects": listed})
        self.assertEqual(answer["Deleted"], listed[:1])
        s3.head_object(**here, Key="logs-private")


class Lifecycle(WithVersions):
    def configure(self, *rules):
        s3.put_bucket_lifecycle_configuration(**self.here, LifecycleConfiguration={"Rules": rules})

    def test_rules_read_back_as_they_were_written(self):
        tag = {"Key": "a", "Value": "b"}
        rules = [
            {"Prefix": "old/", "Expiration": {"Date": datetime(2200, 1, 1, tzinfo=UTC)}},
            {"Filter": {}, "AbortIncompleteMultipartUpload": {"DaysAfterInitiation": 2}},
            {"Filter": {"Prefix": ""}, "Expiration": {"ExpiredObjectDeleteMarker": True}},
            {"Filter": {"Tag": tag}, "Expiration": {"Days": 3}},
            {
                "Filter": {"And": {"Prefix": "p", "Tags": [tag], "ObjectSizeLessThan": 9}},
                "NoncurrentVersionExpiration": {"NoncurrentDays": 4, "NewerNoncurrentVersions": 5},
            },
        ]
        rules = [rule | {"ID": str(i), "Status": "Enabled"} for i, rule in enumerate(rules)]
        self.configure(*rules)
        self.assertEqual(s3.get_bucket_lifecycle_configuration(**self.here)["Rules"], rules)
        self.assertIn('rule-id="3"', s3.put_object(**self.at, Tagging="a=b")["Expiration"])
        self.assertIn('rule-id="3"', s3.head_object(**self.at)["Expiration"])

        self.assert_error("InvalidArgument", lambda: self.configure(rules[0], rules[0]))
        for code, change in (
            ("InvalidArgument", {"Expiration": {"Days": 0}}),
            ("InvalidArgument", {"Expiration": {"Date": TOMORROW}}),
            ("MalformedXML", {"Status": "enabled"}),
            ("MalformedXML", {"Filter": {"Prefix": "a", "Tag": tag}}),
            ("NotImplemented", {"Transitions": [{"Days": 1, "StorageClass": "GLACIER"}]}),
        ):
            self.assert_error(code, lambda change=change: self.configure(rules[1] | change))
        s3.delete_bucket_lifecycle(**self.here)
        self.assert_error(
            "NoSuchLifecycleConfiguration", s3.get_bucket_lifecycle_configuration, **self.here
        )

    def test_the_controller_expires_objects(self):
        self.put(Key="old/a")
        self.put(Key="other")
        past = {"Date": datetime(2020, 1, 1, tzinfo=UTC)}
        self.configure({"Status": "Enabled", "Filter": {"Prefix": "old/"}, "Expiration": past})
        deadline = time.monotonic() + 60
        while len(self.versions()) > 1 and time.monotonic() < deadline:
            time.sleep(0.05)
        self.assertEqual(
            [each["Key"] for each in s3.list_objects_v2(**self.here)["Contents"]], ["other"]
        )


class PublicAccess(WithVersions):
    def test_a_policy_allows_reads_but_no_listing_or_old_versions(self):
        self.set_versioning("Enabled")
        old = self.put(Key="open/a")
        self.put(Key="closed")
        self.assert_error("NotImplemented", self.put, Key="open/a", ACL="public-read")
        policy = public_policy(f"{self.bucket}/open/*")
        s3.put_bucket_policy(**self.here, Policy=policy)
        self.assertEqual(s3.get_bucket_policy(**self.here)["Policy"], policy)
        self.put(Key="open/a", ACL="public-read")
        self.assert_error("NotImplemented", self.put, Key="closed", ACL="public-read")
        self.assertEqual(anonymous_status(f"{self.bucket}/open/a"), 200)
        for path in ("", "?prefix=open/", "/closed", "/open/absent", f"/open/a?versionId={old}"):
            self.assertEqual(anonymous_status(self.bucket + path), 403, path)

        block = dict.fromkeys(
            ("BlockPublicAcls", "IgnorePublicAcls", "BlockPublicPolicy", "RestrictPublicBuckets"),
            True,
        )
        s3.put_public_access_block(**self.here, PublicAccessBlockConfiguration=block)
        self.assertEqual(
            s3.get_public_access_block(**self.here)["PublicAccessBlockConfiguration"], block
        )
        self.assertEqual(anonymous_status(f"{self.bucket}/open/a"), 403)
        self.assert_error("AccessDenied", s3.put_bucket_policy, **self.here, Policy=policy)
        self.assert_error("AccessDenied", self.put, Key="open/a", ACL="public-read")
        s3.delete_public_access_block(**self.here)
        s3.delete_bucket_policy(**self.here)
        self.assertEqual(anonymous_status(f"{self.bucket}/open/a"), 403)

    def test_bucket_tags(self):
        self.assert_error("NoSuchTagSet", s3.get_bucket_tagging, **self.here)
        tags = [{"Key": f"{number:02}", "Value": "v"} for number in range(50)]
        s3.put_bucket_tagging(**self.here, Tagging={"TagSet": tags})
        self.assertEqual(s3.get_bucket_tagging(**self.here)["TagSet"], tags)
        s3.delete_bucket_tagging(**self.here)
        self.assert_error("NoSuchTagSet", s3.get_bucket_tagging, **self.here)


class Forms(InBucket):
    def post(self, form, body=b"content", **changes):
        fields = form["fields"] | changes | {"file": ("name.txt", body)}
        return PoolManager().request("POST", form["url"], fields=fields, redirect=False)

    def test_both_signatures_upload_within_the_policy(self):
        fields = {"x-amz-meta-a": "b", "success_action_redirect": "https://example.com/done"}
        conditions = [{name: value} for name, value in fields.items()] + [
            ["content-length-range", 2, 10],
            ["starts-with", "$Content-Type", "text/"],
        ]
        for version in ("s3", "s3v4"):
            form = connect(config=Config(signature_version=version)).generate_presigned_post(
                self.bucket,
                version + "/${filename}",
                fields | {"Content-Type": "text/plain"},
                list(conditions),
            )
            for code, arguments in (
                ("EntityTooLarge", {"body": b"x" * 11}),
                ("EntityTooSmall", {"body": b"x"}),
                ("AccessDenied", {"key": "elsewhere"}),
                ("AccessDenied", {"Content-Type": "text/plain,image/svg"}),
                ("AccessDenied", {"x-amz-meta-extra": "1"}),
                ("SignatureDoesNotMatch", {"policy": "e30="}),
            ):
                self.assertIn(f"<Code>{code}</Code>", self.post(form, **arguments).data.decode())
            self.assertNotIn(
                "Contents", s3.list_objects_v2(Bucket=self.bucket, Prefix=version + "/")
            )

            location = self.post(form).headers["location"]
            self.assertIn(f"done?bucket={self.bucket}&key={version}/name.txt&etag=", location)
            stored = s3.get_object(Bucket=self.bucket, Key=version + "/name.txt")
            self.assertEqual((stored["Metadata"], stored["Body"].read()), ({"a": "b"}, b"content"))

    def test_a_form_has_only_its_signers_rights_until_it_expires(self):
        for form in (
            client_for("backup").generate_presigned_post(self.bucket, "key"),
            s3.generate_presigned_post(self.bucket, "key", ExpiresIn=-5),
            {"url": f"{ENDPOINT}/{self.bucket}", "fields": {"key": "key"}},
        ):
            self.assertEqual(self.post(form).status, 403)
        self.assert_error("NoSuchKey", self.read)


if __name__ == "__main__":
    unittest.main()
