// The size limits and timeouts that matter to more than one file. docs/promises.md repeats those
// that users can run into.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

namespace mendcast {

using Clock = std::chrono::steady_clock;
using Time = Clock::time_point;
using Duration = Clock::duration;
using namespace std::chrono_literals;

inline constexpr size_t KiB = 1024;
inline constexpr size_t MiB = 1024 * KiB;
inline constexpr size_t GiB = 1024 * MiB;

namespace limits {

// User input.

/// The longest object name, not counting a leading bucket name and its slash.
inline constexpr size_t object_name_bytes = 1024;
inline constexpr size_t bucket_name_bytes = 63;
inline constexpr size_t node_name_bytes = 64;
/// The largest total size of the keys and values in one object's metadata and tags.
inline constexpr size_t metadata_bytes = 8 * KiB;
/// The most metadata entries on one object.
inline constexpr size_t metadata_entries = 128;
/// The largest total size of the content headers, such as Content-Type, stored with an S3 object.
inline constexpr size_t content_header_bytes = 2 * KiB;
/// The most tags on one object.
inline constexpr size_t max_tags = 10;
inline constexpr size_t tag_key_characters = 128;
inline constexpr size_t tag_value_characters = 256;
/// The largest CORS configuration of a bucket, as XML.
inline constexpr size_t cors_bytes = 8 * KiB;
/// The most tags on one bucket.
inline constexpr size_t max_bucket_tags = 50;
/// The largest policy of a bucket, as JSON.
inline constexpr size_t policy_bytes = 20 * KiB;
inline constexpr size_t max_lifecycle_rules = 1000;
/// The largest size of all of a bucket's settings together, as they are stored.
inline constexpr size_t bucket_settings_bytes = 96 * KiB;
/// The most buckets that have metrics. The largest are chosen.
inline constexpr size_t max_buckets_in_metrics = 1000;
/// The most bytes that may precede the file in a POST form.
inline constexpr size_t form_fields_bytes = 32 * KiB;
/// The largest settings, key or credentials file.
inline constexpr size_t settings_file_bytes = 64 * KiB;
/// The most nodes in a cluster.
inline constexpr size_t max_nodes = 1024;
/// No further group is formed automatically once there are this many. Each has a thread in the
/// controller, and an entry in every ledger update.
inline constexpr size_t max_automatic_groups = 512;
/// The smallest value of --slot-size.
inline constexpr size_t min_slot_bytes = 1 * MiB;

// Erasure codes.

/// The most slots in a group, which is the code's n. The planner's work grows with it.
inline constexpr int max_slots = 32;
/// The most data packets in a stripe, which is the code's B. The planner's work grows with it.
inline constexpr int max_stripe_packets = 256;
/// The default and largest size of a packet, which is the unit that a code operates on.
inline constexpr size_t packet_bytes = 16 * KiB;
/// The smallest size to which packets are reduced for a writer that is short of memory.
inline constexpr size_t min_packet_bytes = 2 * KiB;
/// The largest size of a stripe after encoding. Data is held in memory in whole stripes, so packets
/// shrink until a stripe fits.
inline constexpr size_t coded_stripe_bytes = 2 * MiB;

// RPC connections.

/// The largest Protobuf message in one frame.
inline constexpr size_t message_bytes = 16 * MiB;
/// The most raw bytes, such as shard data, that may follow the message in one frame.
inline constexpr size_t bulk_bytes = 4 * MiB;
/// The most connections that one daemon serves at once, and the most streams on shared connections.
inline constexpr size_t max_connections = 2048;
/// The most multi-stripe puts that one node accepts at once. Each occupies a connection.
inline constexpr size_t max_multi_stripe_puts = max_connections * 3 / 4;
/// The most unsent bytes that the kernel queues on a server's socket for a slow reader.
inline constexpr int unsent_socket_bytes = 512 * KiB;
/// The most unauthenticated connections to one daemon. Beyond this, the oldest is evicted.
inline constexpr size_t max_unauthenticated_connections = 128;
/// The most handshakes that one client has in progress with one daemon.
inline constexpr int handshakes_per_peer = 2;
/// The most idle connections that a pool keeps to one daemon.
inline constexpr size_t pooled_connections_per_peer = 32;
/// How many of a client's long transfers, and of its short requests, have a connection to a node to
/// themselves. Any further ones of each kind share one more.
inline constexpr size_t transfer_connections_per_node = 8;
inline constexpr size_t request_connections_per_node = 4;
/// The most reads, and the most changes, that one client has in progress at the controller.
inline constexpr size_t controller_requests = 16;
/// The number of TLS records after which the key is updated. It is about a twentieth of the safe
/// limit for AES-GCM.
inline constexpr uint64_t tls_records_per_key = 1 << 20;
/// The timeout for a DNS lookup. It is long enough for the resolver to try a second name server.
inline constexpr Duration dns_timeout = 8s;
inline constexpr Duration connect_timeout = 3s;
/// How long a client goes on trying to connect to a daemon that does not answer. At 30% loss, one
/// in eight attempts of `connect_timeout` fails.
inline constexpr Duration lossy_connect_timeout = 12s;
/// How long a client waits for a TLS handshake on a link that loses nothing.
inline constexpr Duration handshake_timeout = 5s;
/// The timeout for a handshake once a packet has been lost. A server always waits this long,
/// because it cannot tell that the client's first message is being retransmitted.
inline constexpr Duration lossy_handshake_timeout = 30s;
/// The cap on TCP's retransmission backoff, on kernels that support one.
inline constexpr Duration max_retransmission_interval = 2s;
/// The default time for which an RPC may make no progress.
inline constexpr Duration call_timeout = 30s;
/// A daemon closes a connection that has been idle for this long. Pools drop theirs after half of
/// it.
inline constexpr Duration idle_timeout = 10min;

// Disk space.

/// Puts leave this much of a disk free, so that deletes can still be recorded.
inline constexpr size_t disk_reserve_bytes = 6 * MiB;
/// Puts leave this many inodes free, for the same reason as `disk_reserve_bytes`.
inline constexpr size_t disk_reserve_files = 8;
/// The size of the placeholder file that reserves space for a database. See kv::Reserve.
inline constexpr size_t database_reserve_bytes = 2 * MiB;
/// A disk is reported as full when it has less free space than this, excluding the reserve.
inline constexpr size_t full_disk_threshold_bytes = 2 * MiB;

// Unhealthy and slow nodes.

/// How often a daemon tests its disk with a synced write.
inline constexpr Duration disk_probe_interval = 1s;
/// A disk is considered hung when a probe has been running for this long.
inline constexpr Duration disk_timeout = 5s;
/// The shortest interval between the controller's checks that a healthy node's ports are reachable.
inline constexpr Duration reachability_check_interval = 2s;
/// The rate of reachability checks across all nodes. It is limited because each costs a handshake.
inline constexpr int reachability_checks_per_second = 8;
/// After a node joins, leaves or shows a fault, health checks run at their full pace for this long.
inline constexpr Duration alert_time = 30s;
/// How long after the last event the controller's tasks slow down. It must exceed `alert_time`, and
/// the leases of puts and reads.
inline constexpr Duration controller_idle_delay = 35s;
/// In an idle cluster, disks and ports are checked once in this many heartbeats.
inline constexpr int idle_heartbeats_per_check = 5;
inline constexpr Duration max_maintenance_time = 90 * 24h;
/// How long a node is remembered as slow, or as unreachable by a writer or by its multicast.
inline constexpr Duration slow_node_penalty_time = 1min;

// Shards.

/// A shard with at most this many bytes of rows is stored in a database. A larger one has a file.
inline constexpr size_t small_shard_bytes = 16 * KiB;
/// The most pending shards of one batch that keep their files open.
inline constexpr size_t max_open_pending_shards = 16;

// The catalog, the ledger and listings.

/// The most changes in one group commit, in the catalog or in a node's storage.
inline constexpr size_t group_commit_changes = 32;
/// The most entries in one page of a listing or a database scan, or in one bulk request.
inline constexpr size_t page_entries = 1000;
/// A page of a ledger ends once it has this many bytes, which take a second at 1 Mbit/s.
inline constexpr size_t ledger_page_bytes = 128 * KiB;
/// A page of a listing ends once it has this many bytes.
inline constexpr size_t listing_page_bytes = 1 * MiB;
/// The most write ids in one page of a node's list of the shards that it has.
inline constexpr size_t inventory_page_entries = 32768;
/// The minimum age at which a tombstone is purged, and the interval between purges.
inline constexpr Duration min_tombstone_age = 1h;
/// A client does not repeat a delete or a metadata update later than this after its first attempt.
inline constexpr Duration max_retry_time = 2min;
/// A ledger sequence number holds its epoch above this many low bits. That allows 2^24 epochs of
/// 2^40 changes each.
inline constexpr int epoch_shift = 40;

// Standby controllers.

/// The time to live of a controller's lease in etcd. A leader that fails to renew it is replaced.
inline constexpr Duration etcd_lease_time = 4s;
/// How long a client waits for a standby to become the leader.
inline constexpr Duration failover_timeout = 12s;
/// An entry of the change log in etcd is split into parts of at most this size.
inline constexpr size_t log_part_bytes = 256 * KiB;
/// How much of the change log is kept even after all standbys have applied it, so that one which
/// restarts can catch up.
inline constexpr size_t min_log_bytes = 4 * MiB;
/// The most change log that is kept for a standby that has fallen behind.
inline constexpr size_t max_log_bytes = 64 * MiB;

// Puts.

/// The most objects in one batch of puts, which share a ticket and a commit.
inline constexpr size_t put_batch_objects = 256;
/// The most data that a put queues for one node before it waits.
inline constexpr size_t put_queue_bytes = 512 * KiB;
/// The most data that one client queues across all its puts before they wait.
inline constexpr size_t total_put_queue_bytes = 32 * MiB;
/// An object of up to this size is small: it may be batched with a client's concurrent puts. A
/// larger object gets its own ticket.
inline constexpr size_t small_put_bytes = 128 * KiB;
/// How long a small put waits behind a stuck batch before it proceeds alone.
inline constexpr Duration small_put_wait_timeout = 1s;
/// The most uncommitted writes that the controller allows at once.
inline constexpr size_t max_pending_puts = 65536;
/// The controller aborts a put whose writer has not renewed its lease for this long.
inline constexpr Duration put_lease_time = 20s;
/// A put in progress reserves only the space that it will fill in this time at its average rate.
inline constexpr Duration reservation_horizon = 10min;
/// How far a node may lag in a put, and how long it may hold the put up without any progress,
/// before the put continues without it. See LagTracker.
inline constexpr Duration put_grace = 600ms;
inline constexpr Duration put_stall_timeout = 3s;
/// How long a busy writer keeps write ids that it has asked for in advance.
inline constexpr Duration spare_ticket_time = 1s;
/// How long a put that has lost its write quorum waits for nodes to come back.
inline constexpr Duration put_quorum_timeout = 15s;
/// How far a broadcast put may run ahead of the data that all its receivers have confirmed.
inline constexpr size_t broadcast_window_bytes = 1 * MiB;
/// A broadcast put switches a node to unicast if no multicast has reached it within this time.
inline constexpr Duration broadcast_start_timeout = 1s;
/// A broadcast put switches a node to unicast if multicast did reach it, but then stalls for this
/// long.
inline constexpr Duration broadcast_stall_timeout = 6s;
/// How long a restarted node keeps the pending shards that it found, for their writers to resume.
inline constexpr Duration pending_shard_expiry = 1h;
/// How long the controller waits for enough ledger replicas to sync a change.
inline constexpr Duration ledger_timeout = 5s;
/// The most attempts at a conditional change or a leased lookup while other clients keep changing
/// the same name.
inline constexpr int max_conditional_attempts = 64;

// Gets.

/// How far a node may lag in a get, and how long it may hold the get up without any progress,
/// before another node is asked too. See LagTracker.
inline constexpr Duration read_grace = 300ms;
inline constexpr Duration read_stall_timeout = 1s;
/// How long a node may hold up a get without any progress, before its connection is given up.
inline constexpr Duration shard_read_timeout = 6s;
/// The most read leases that the controller holds at once.
inline constexpr size_t max_read_leases = 65536;
/// How long a read lease lasts unless it is renewed. The lease keeps the version being read from
/// being deleted.
inline constexpr Duration read_lease_time = 20s;
/// How often a client renews its read leases.
inline constexpr Duration read_renewal_interval = 2s;

// Multipart uploads.

/// The most parts in one upload.
inline constexpr uint32_t upload_parts = 10000;
/// The minimum size of every part except the last.
inline constexpr size_t min_part_bytes = 5 * MiB;

// HTTP: the dashboard and the S3 gateway.

/// The largest total size of a request's headers, and also of its trailers.
inline constexpr size_t http_header_bytes = 32 * KiB;
/// The time allowed for the TLS handshake, and for receiving the headers of each request.
inline constexpr Duration http_header_timeout = 20s;
/// How long a request body or a response may make no progress.
inline constexpr Duration http_stall_timeout = 60s;
/// The most connections that the dashboard serves at once.
inline constexpr size_t dashboard_connections = 64;
/// The number of recent repair rounds that the dashboard shows.
inline constexpr size_t dashboard_rounds = 20;
/// The most threads that serve the dashboard's requests.
inline constexpr size_t dashboard_threads = 2;
/// The most connections that a gateway serves at once.
inline constexpr size_t gateway_connections = 2048;
/// The most large uploads and downloads that a gateway runs at once.
inline constexpr size_t gateway_transfers = 1024;
/// The most threads that serve a gateway's requests.
inline constexpr size_t gateway_threads = 16;
/// Once a gateway's buffers use this many bytes, new uploads get shorter stripes to save memory.
inline constexpr size_t gateway_memory_soft_limit_bytes = 64 * MiB;
/// Once a gateway's buffers use this many bytes, new large transfers are refused.
inline constexpr size_t gateway_memory_bytes = 1 * GiB;
/// How long a gateway lets requests finish after SIGTERM. Kubernetes kills a process after 30 s.
inline constexpr Duration gateway_drain_timeout = 20s;
/// How long a copy or a multipart completion may be silent. Clients time out after 30 to 60 s.
inline constexpr Duration gateway_padding_interval = 20s;
/// The largest XML body of an S3 request.
inline constexpr size_t xml_body_bytes = 4 * MiB;
/// The largest allowed difference between an S3 request's signing time and the gateway's clock.
inline constexpr Duration max_signature_skew = 15min;

// Repair.

/// The most groups whose repair jobs the controller runs on one node at once.
inline constexpr size_t repair_jobs_per_node = 8;
/// The most objects in one repair batch.
inline constexpr size_t repair_batch_objects = 512;
/// The most bytes of objects in one repair batch, unless it has a single object.
inline constexpr size_t max_repair_batch_bytes = 1 * GiB;
/// The most data that one helper sends in a probe burst, which measures the speed of its link.
inline constexpr size_t max_burst_bytes = 4 * MiB;
/// The shortest interval between a node's reports on a repair job, or on resuming a put.
inline constexpr Duration progress_interval = 250ms;
/// How often a newcomer makes the stripes that it has built durable.
inline constexpr Duration checkpoint_interval = 2s;
/// How long a node keeps a partly rebuilt shard that no repair job has continued.
inline constexpr Duration partial_shard_expiry = 24h;
/// A node abandons a repair job if it hears nothing from the controller for this long.
inline constexpr Duration job_controller_timeout = 10min;
/// The most memory that a node uses for the receive windows of one repair job or broadcast put.
inline constexpr size_t job_window_bytes = 16 * MiB;
/// The number of recent repair rounds whose records the catalog keeps.
inline constexpr size_t rounds_kept = 1000;
/// The most objects that are listed by name in the report of a repair round or a scrub.
inline constexpr size_t max_reported_names = 100;

// Moves between groups.

/// The target size of one batch of a move, in bytes of objects.
inline constexpr size_t move_batch_bytes = 32 * MiB;
/// How long a move pauses for repair before it abandons its current batch.
inline constexpr Duration max_move_pause_time = 1min;

}  // namespace limits
}  // namespace mendcast
