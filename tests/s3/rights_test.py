"""Tests of keys with limited rights. tests/cluster/s3_rights_test.cpp sets up the keys."""

import unittest
import urllib.error
import urllib.request

from botocore import UNSIGNED
from botocore.config import Config
from botocore.exceptions import ClientError
from support import CONFIG, connect, etag, s3

BUCKETS = ("granted", "granted-not", "open")
CORS = {"CORSRules": [{"AllowedMethods": ["GET"], "AllowedOrigins": ["*"]}]}


def client_for(name):
    return connect(aws_access_key_id=name, aws_secret_access_key="secret")


def requests_for(bucket):
    """Returns every supported operation, with its arguments and the rights that allow it.

    Any one of the rights is enough: r (read), w (write), or p (anyone, if the bucket is public).
    """
    here = {"Bucket": bucket}
    at = here | {"Key": "key"}
    s3.put_object(**at, Body=b"old")
    s3.put_bucket_cors(**here, CORSConfiguration=CORS)
    upload, doomed = (at | {"UploadId": s3.create_multipart_upload(**at)["UploadId"]} for _ in "12")
    s3.upload_part(**upload, PartNumber=1, Body=b"part")
    parts = {"Parts": [{"PartNumber": 1, "ETag": etag(b"part")}]}
    return [
        ("head_bucket", here, "rwp"),
        ("get_bucket_location", here, "rwp"),
        ("get_bucket_versioning", here, "rw"),
        ("get_bucket_acl", here, "r"),
        ("get_bucket_cors", here, "r"),
        ("list_objects", here, "rp"),
        ("list_objects_v2", here, "rp"),
        ("list_object_versions", here, "rp"),
        ("list_multipart_uploads", here, "r"),
        ("get_object", at, "rp"),
        ("head_object", at, "rp"),
        ("get_object_attributes", at | {"ObjectAttributes": ["ETag"]}, "rp"),
        ("get_object_tagging", at, "rp"),
        ("get_object_acl", at, "r"),
        ("list_parts", upload, "rw"),
        ("create_bucket", here, "w"),
        ("put_bucket_acl", here | {"ACL": "private"}, "w"),
        ("put_bucket_cors", here | {"CORSConfiguration": CORS}, "w"),
        ("delete_bucket_cors", here, "w"),
        ("delete_bucket", here, "w"),
        ("put_object", at, "w"),
        ("put_object_acl", at | {"ACL": "private"}, "w"),
        ("put_object_tagging", at | {"Tagging": {"TagSet": []}}, "w"),
        ("delete_object_tagging", at, "w"),
        ("copy_object", at | {"CopySource": "open/source"}, "w"),
        ("create_multipart_upload", at, "w"),
        ("upload_part", upload | {"PartNumber": 2}, "w"),
        ("upload_part_copy", upload | {"PartNumber": 3, "CopySource": "open/source"}, "w"),
        ("complete_multipart_upload", upload | {"MultipartUpload": parts}, "w"),
        ("abort_multipart_upload", doomed, "w"),
        ("delete_objects", here | {"Delete": {"Objects": [{"Key": "key"}]}}, "w"),
        ("delete_object", at, "w"),
    ]


def status_of(call, **arguments):
    try:
        return call(**arguments)["ResponseMetadata"]["HTTPStatusCode"]
    except ClientError as error:
        return error.response["ResponseMetadata"]["HTTPStatusCode"]


class Rights(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        for bucket in BUCKETS:
            s3.create_bucket(Bucket=bucket)
            s3.put_object(Bucket=bucket, Key="source", Body=b"source")

    def test_every_operation_needs_its_right(self):
        anonymous = connect(config=CONFIG.merge(Config(signature_version=UNSIGNED)))
        callers = {"": anonymous} | {
            rights: client_for(f"has-{rights}") for rights in ("r", "w", "rw")
        }
        for rights, client in callers.items():
            for bucket in BUCKETS:
                held = {"granted": rights, "open": "p"}.get(bucket, "")
                for operation, arguments, needed in requests_for(bucket):
                    # The bucket exists and is not empty, so creating or deleting it conflicts.
                    success = (
                        [409] if operation in ("create_bucket", "delete_bucket") else [200, 204]
                    )
                    self.assertIn(
                        status_of(getattr(client, operation), **arguments),
                        success if set(held) & set(needed) else [403],
                        (rights, bucket, operation),
                    )
                if "w" not in held:
                    self.assertEqual(s3.head_object(Bucket=bucket, Key="key")["ETag"], etag(b"old"))
        self.assertEqual(status_of(anonymous.list_buckets), 403)

    def test_listings_copies_and_conditions_leak_nothing(self):
        client, writer = client_for("has-rw"), client_for("has-w")
        self.assertEqual([each["Name"] for each in client.list_buckets()["Buckets"]], ["granted"])
        self.assertEqual(status_of(client.head_bucket, Bucket="absent"), 403)
        at = {"Bucket": "granted", "Key": "copy"}
        part = at | {"UploadId": s3.create_multipart_upload(**at)["UploadId"], "PartNumber": 1}
        for caller, source in ((client, "granted-not/source"), (writer, "granted/source")):
            self.assertEqual(status_of(caller.copy_object, **at, CopySource=source), 403)
            self.assertEqual(status_of(caller.upload_part_copy, **part, CopySource=source), 403)
        self.assertEqual(status_of(writer.put_object, **at, IfMatch=etag(b"guess")), 403)
        self.assertEqual(status_of(writer.put_object, **at, IfNoneMatch="*"), 200)

    def test_a_presigned_url_has_the_rights_of_its_key(self):
        for version in ("s3", "s3v4"):
            client = connect(
                aws_access_key_id="has-r",
                aws_secret_access_key="secret",
                config=Config(signature_version=version),
            )

            def follow(method, bucket, signer=client):
                at = {"Bucket": bucket, "Key": "source"}
                url = signer.generate_presigned_url(f"{method.lower()}_object", at)
                return urllib.request.urlopen(urllib.request.Request(url, method=method)).read()

            self.assertEqual(follow("GET", "granted"), b"source")
            for method, bucket in (("GET", "granted-not"), ("PUT", "granted"), ("DELETE", "open")):
                with self.assertRaises(urllib.error.HTTPError) as caught:
                    follow(method, bucket)
                body = caught.exception.read().decode()
                self.assertIn("<Code>AccessDenied</Code>", body)
                self.assertIn(f"{bucket}:{'r' if method == 'GET' else 'w'}", body)


if __name__ == "__main__":
    unittest.main()
