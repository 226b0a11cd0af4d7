# A public, versioned bucket and a private one with object lock. check.sh applies this.
terraform {
  required_providers {
    aws = { source = "mirror.invalid/hashicorp/aws" }
  }
}

variable "endpoint" { type = string }
variable "stage" { type = string }

provider "aws" {
  s3_use_path_style           = true
  skip_credentials_validation = true
  skip_metadata_api_check     = true
  skip_requesting_account_id  = true
  max_retries                 = 2

  endpoints {
    iam       = var.endpoint
    s3        = var.endpoint
    s3control = var.endpoint
    sts       = var.endpoint
  }
}

resource "aws_s3_bucket" "site" {
  bucket        = "site"
  force_destroy = true
  tags          = { stage = var.stage, "only-${var.stage}" = "yes" }
}

resource "aws_s3_bucket_versioning" "site" {
  bucket = aws_s3_bucket.site.id
  versioning_configuration { status = "Enabled" }
}

resource "aws_s3_bucket_lifecycle_configuration" "site" {
  bucket = aws_s3_bucket_versioning.site.bucket

  rule {
    id     = "logs"
    status = "Enabled"
    filter { prefix = "logs/" }
    expiration { days = 90 }
  }

  rule {
    id     = "leftovers"
    status = "Enabled"
    filter {}
    expiration { expired_object_delete_marker = true }
    noncurrent_version_expiration { noncurrent_days = 30 }
    abort_incomplete_multipart_upload { days_after_initiation = 3 }
  }
}

resource "aws_s3_bucket_public_access_block" "site" {
  bucket                  = aws_s3_bucket.site.id
  block_public_acls       = true
  ignore_public_acls      = true
  block_public_policy     = false
  restrict_public_buckets = false
}

resource "aws_s3_bucket_policy" "site" {
  bucket = aws_s3_bucket_public_access_block.site.bucket
  policy = jsonencode({
    Version = "2012-10-17"
    Statement = [{
      Sid       = "PublicRead"
      Effect    = "Allow"
      Principal = "*"
      Action    = "s3:GetObject"
      Resource  = "${aws_s3_bucket.site.arn}/*"
    }]
  })
}

resource "aws_s3_bucket_server_side_encryption_configuration" "site" {
  bucket = aws_s3_bucket.site.id
  rule {
    apply_server_side_encryption_by_default { sse_algorithm = "AES256" }
  }
}

resource "aws_s3_object" "page" {
  bucket                 = aws_s3_bucket_versioning.site.bucket
  key                    = "index.html"
  content                = "the ${var.stage} page"
  content_type           = "text/html"
  server_side_encryption = "AES256"
  tags                   = { stage = var.stage }
}

resource "aws_s3_bucket" "vault" {
  bucket              = "vault"
  force_destroy       = true
  object_lock_enabled = true
}

resource "aws_s3_bucket_object_lock_configuration" "vault" {
  bucket = aws_s3_bucket.vault.id
  rule {
    default_retention {
      mode = "GOVERNANCE"
      days = 1
    }
  }
}

resource "aws_s3_object" "record" {
  bucket        = aws_s3_bucket_object_lock_configuration.vault.bucket
  key           = "record"
  content       = "locked by the bucket's default retention"
  force_destroy = true

  # The provider reads back the retention that the object inherits, and would plan to remove it.
  lifecycle { ignore_changes = [object_lock_mode, object_lock_retain_until_date] }
}
