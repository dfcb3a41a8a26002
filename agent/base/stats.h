/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Every counter of the agent, declared once. */
#ifndef TPOT_BASE_STATS_H
#define TPOT_BASE_STATS_H

#include <stdatomic.h>

#include "base/util.h"

/* clang-format off */
#define STATS(X) \
	X(connections, "Client connections accepted") \
	X(connections_refused, "Client connections refused at the limit") \
	X(connections_shed, "Waiting client connections closed to make room") \
	X(saturations, "Times that the CPU, the disk or the descriptor table became saturated") \
	X(client_timeouts, "Clients cut off for sending or reading nothing") \
	X(http2_connections, "Client connections that spoke HTTP/2") \
	X(http2_refused, "Streams refused at a connection's limits, for the client to send again") \
	X(http2_resets, "Streams that a client cancelled or broke before their response had ended") \
	X(http2_reset_floods, "Connections told to go away for too many of those") \
	X(http2_floods, "Connections closed for too many frames that carry no data") \
	X(http2_fallbacks, "Requests that the client was told to send again over HTTP/1.1") \
	X(requests, "Clients' requests read") \
	X(hits, "Requests answered with nothing sent upstream") \
	X(stale_hits, "Stale answers that the origin had allowed") \
	X(misses, "Requests for which nothing usable was stored") \
	X(partial_hits, "Requests for which only some slices were stored") \
	X(validations, "Requests whose stored answer had to be validated") \
	X(not_modified, "Validations that the origin answered with 304") \
	X(refreshes, "Requests that the agent made itself, under a rule with refresh") \
	X(refreshes_fetched, "Those that stored a new body") \
	X(refreshes_failed, "Those that brought neither a 304 nor a body to store") \
	X(refreshes_dropped, "Copies in use that there was no room to refresh") \
	X(checks_approved, "Uses of a checked copy that the origin approved") \
	X(digest_audits, "Stored bodies that were read again to verify their digest") \
	X(digest_mismatches, "Bodies that did not have the digest that their URL names") \
	X(duplicates_dropped, "Responses dropped at their head, as their body was already coming in") \
	X(collapsed, "Requests that shared another's trip upstream") \
	X(passes, "Requests that the cache has no part in") \
	X(relays, "Connections relayed byte for byte") \
	X(handshakes, "TLS handshakes completed with clients and children") \
	X(handshakes_resumed, "Those that resumed a session") \
	X(handshakes_failed, "Those that failed, or were refused for their name or protocol") \
	X(handshakes_refused, "Connections closed because their host had too many handshakes waiting") \
	X(certificates_renewed, "Certificates taken because their files had changed") \
	X(https_opened, "Clients' connections to listed hosts that were given a leaf") \
	X(https_children, "Connections from other agents that were answered with tpot/1") \
	X(https_parents, "Upstream connections that another agent answered with tpot/1") \
	X(https_redials, "Those dialled again without tpot/1, after a failed handshake here or at the parent") \
	X(agents_refused, "Times that another agent's certificate was not believed") \
	X(leaves_refused, "Clients that refused a leaf, and so are spliced for a while") \
	X(origins_spliced, "Origins that asked for a client's certificate or can't be asked by the agent, and so are spliced for a while") \
	X(spliced_unlisted, "TLS connections spliced because their host is not listed") \
	X(spliced_for_parent, "Those from an agent, for a host that this one is no parent for") \
	X(spliced_not_http, "Those for a listed host that were not HTTP in TLS 1.2 or later") \
	X(spliced_pinned, "Those whose client had refused a leaf") \
	X(spliced_for_origin, "Those whose origin had asked for a client's certificate, or can't be asked by the agent") \
	X(responses_cut, "Responses broken off part way") \
	X(cut_by_origin, "Those whose upstream failed, fell silent or refused the rest") \
	X(cut_by_change, "Those whose object had changed at the origin") \
	X(cut_by_loss, "Those whose rest was evicted or damaged, and could not be fetched again") \
	X(cut_by_client, "Those whose client vanished, broke its upload or did nothing for too long") \
	X(cut_by_overload, "Those whose client was stuck while another needed its place") \
	X(bodies_replayed, "Bodies fetched again from their start, for a reader that fell behind") \
	X(client_bytes, "Bytes sent to clients") \
	X(upstream_bytes, "Bytes received from upstream") \
	X(upstream_bytes_sent, "Bytes sent upstream") \
	X(upstream_requests, "Requests sent upstream") \
	X(dead_addresses, "Addresses left alone for a while, because the agent could not connect to them") \
	X(upstream_connections, "Upstream connections opened") \
	X(upstream_reuses, "Requests sent on an idle upstream connection") \
	X(upstream_retries, "Requests sent again after a dead connection") \
	X(backend_failovers, "Requests that went on to another of a site's backends, after one had failed") \
	X(backend_checks, "Health checks sent to a backend that was keeping a request waiting") \
	X(upstream_stalls, "Upstream tunnels found stalled or cut") \
	X(parent_requests, "Requests and tunnels sent to a parent proxy") \
	X(parent_failovers, "Times that one left a parent proxy that had failed it") \
	X(parent_outages, "Times that a parent proxy was found to be down") \
	X(parent_probes, "Times that a parent proxy was asked whether it is alive") \
	X(dns_queries, "Names looked up") \
	X(dns_failures, "Name look-ups that gave no address") \
	X(unconfirmed, "Intercepted requests whose Host the DNS did not confirm") \
	X(stored, "Responses stored") \
	X(slice_fetches, "Upstream requests for missing slices") \
	X(version_changes, "Objects dropped because a slice had changed") \
	X(invalidations, "URLs invalidated by unsafe methods") \
	X(purges, "Purge commands carried out") \
	X(covered_hits, "Hits on published objects, under a lease") \
	X(by_validation, "Responses for published objects that are kept by validation") \
	X(by_invalidation, "Responses for published objects that are kept by invalidation") \
	X(by_replication, "Responses for published objects that are kept by replication") \
	X(asked_again, "Requests sent again because a cache answered for a publisher, or with what we had removed") \
	X(bodies_compared, "Bodies that a publisher hashed because a child might have them already") \
	X(bodies_hashed, "Published bodies that came in ranges, and were hashed once they were whole") \
	X(bodies_unchanged, "Published bodies that were kept under a new version's header fields") \
	X(bodies_carried_over, "Downloads that went on from a new version with the same body") \
	X(changes_published, "Paths, prefixes and tags published") \
	X(channels_opened, "Channels opened toward a parent") \
	X(channels_failed, "Attempts to open one that failed") \
	X(channels_lost, "Channels that the other end dropped without a goodbye") \
	X(channels_cut, "Channels ended because the other end was silent, slow or broken") \
	X(channel_bytes_sent, "Bytes sent on channels") \
	X(channel_bytes_received, "Bytes received on channels") \
	X(channels_passed, "Children's channels passed on upstream, for want of room here") \
	X(spread_overloads, "Sites, children and measurements turned away for want of room") \
	X(replicas_sent, "Replicas sent to children") \
	X(replicas_received, "Replicas taken from a parent") \
	X(replicas_without_base, "Deltas that could not be applied, so the object was fetched") \
	X(replicas_dropped, "Replicas that were not usable, or that there was no room for") \
	X(deltas_sent, "Bodies sent to children as deltas") \
	X(deltas_received, "Bodies made from a parent's delta") \
	X(delta_bytes_saved, "Bytes of bodies that those spared the link") \
	X(delta_signatures, "Times that a parent lacked the old version, and was sent its signature") \
	X(deltas_failed, "Deltas given up for the plain body") \
	X(deltas_busy, "Deltas not made or taken, for want of memory") \
	X(polls, "Polls that a backend answered") \
	X(polls_failed, "Polls that it did not") \
	X(probes, "Anonymous requests that a publisher made, to see if an object is static") \
	X(probes_failed, "Those that showed that it is not") \
	X(watch_overflows, "Times that file events were lost, and a whole site was published") \
	X(bodies_resumed, "Bodies asked for again because their source failed half way") \
	X(cluster_answers, "Trips that another member answered") \
	X(cluster_served, "Requests taken from other members") \
	X(cluster_failovers, "Trips that left a member because it failed or refused") \
	X(cluster_copies_ordered, "Objects that the secondary was told to copy") \
	X(cluster_copies_deferred, "Copies put off by copy-rate") \
	X(cluster_copies_taken, "Orders to copy that were carried out here") \
	X(cluster_removals_sent, "Purges and invalidations passed to the members") \
	X(cluster_removals_applied, "Those from other members that were applied") \
	X(cluster_bad_messages, "Datagrams and requests that were not a member's") \
	X(icp_queries, "ICP queries sent to siblings") \
	X(icp_hits, "Misses that a sibling supplied") \
	X(icp_false_hits, "Hits that a sibling claimed, and that were of no use") \
	X(icp_timeouts, "Misses that waited in vain for a sibling's reply") \
	X(icp_hits_answered, "Siblings' queries answered with a hit") \
	X(icp_misses_answered, "Siblings' queries answered with a miss") \
	X(icp_strangers, "ICP datagrams ignored for their sender") \
	X(icp_bad_messages, "ICP datagrams that were malformed") \
	X(parallel_fetches, "Bodies fetched in blocks, from mirrors or sharing agents") \
	X(parallel_bytes, "Bytes of blocks that were used") \
	X(parallel_bytes_wasted, "Bytes that came twice, or were thrown away") \
	X(parallel_unreachable, "Mirrors and sharing agents left for failing or stalling") \
	X(parallel_refusals, "Those left for refusing, or for ignoring a range") \
	X(parallel_mismatches, "Those left for having another version, or wrong bytes") \
	X(parallel_no_memory, "Bodies fetched from one place for want of memory") \
	X(share_lists_sent, "Lists of agents sent in place of a body") \
	X(share_lists_received, "Those received") \
	X(share_bad_lists, "Lists that were malformed or too long") \
	X(share_hints, "Holders learned of from popular lists and pages' hints") \
	X(share_served, "Sharing agents' requests that were served") \
	X(share_busy, "Those refused for [share] uploads") \
	X(cast_bytes_sent, "Bytes sent to groups, with their IP and UDP headers") \
	X(cast_send_errors, "Packets to groups that the network refused") \
	X(cast_bytes_received, "Bytes received from groups") \
	X(cast_rebuilt, "Lost packets that parity made up for") \
	X(cast_incomplete, "Transfers dropped for lack of too many packets") \
	X(cast_forged, "Packets dropped for their signature") \
	X(cast_replayed, "Packets dropped as too old, or as from the future") \
	X(cast_malformed, "Packets dropped as malformed") \
	X(cast_too_large, "Transfers that there was no room for") \
	X(multicast_invalidations, "Invalidations sent to the group") \
	X(multicast_replicas, "Replicas sent to the group") \
	X(multicast_repairs, "Times that a child was sent what it lacked of one") \
	X(multicast_deaf, "Times that a child stopped hearing the group") \
	X(multicast_not_joined, "Parents' groups that were not allowed, or could not be joined") \
	X(feed_sent, "Objects sent on the feed") \
	X(feed_refused, "Objects not sent: private, too large, or not to be had") \
	X(feed_reports_sent, "Misses reported to the master") \
	X(feed_reports_received, "Misses that receivers reported") \
	X(feed_reports_dropped, "Reports from strangers, malformed, or past the queue's limit") \
	X(feed_stored, "Objects stored from the feed") \
	X(feed_filtered, "Those turned down, as from hosts that no client here uses") \
	X(feed_dropped, "Those that were not storable, or were purged since") \
	X(reloads, "Reloads of the settings") \
	X(reloads_refused, "Reloads that left the old settings in force") \
	X(admin_commands, "Commands that came through the admin listener") \
	X(admin_refused, "Connections and commands refused there for want of the right identity") \
	X(access_log_dropped, "Lines that the access log's file could not take") \
	X(evictions, "Records and slices evicted from memory") \
	X(slices_merged, "Pairs of much-used slices moved into a huge page") \
	X(unstored_status, "Responses not stored for their status") \
	X(unstored_no_store, "Responses not stored for no-store") \
	X(unstored_private, "Responses not stored for private") \
	X(unstored_authorized, "Responses not stored for Authorization") \
	X(unstored_personal, "Responses that were not public, to requests that were not anonymous") \
	X(unstored_signed, "Redirects not stored because they lead to a signed URL") \
	X(unstored_encoded, "Responses not stored because their coding hides their digest") \
	X(unstored_cookie, "Responses not stored for Set-Cookie") \
	X(unstored_vary, "Responses not stored for Vary: *") \
	X(unstored_useless, "Responses with neither a lifetime nor a validator") \
	X(unstored_trailers, "Responses not stored, to keep their trailers") \
	X(unstored_sloppy, "Responses not stored because they broke HTTP's grammar") \
	X(unstored_partial, "Partial responses that fit no known version") \
	X(unstored_too_large, "Responses too large for the cache") \
	X(unstored_no_memory, "Responses not stored, or only in part, for want of memory for transfers") \
	X(unstored_overtaken, "Responses overtaken by a purge or a newer one") \
	X(error_bad_request, "Requests refused as malformed") \
	X(error_too_large, "Requests refused for the size of their head") \
	X(error_unsupported, "Requests refused for a version, scheme or coding") \
	X(error_forbidden, "Requests refused for their client or destination") \
	X(error_unknown_site, "Requests for a Host that no site serves, or that their connection is not for") \
	X(error_loop, "Requests that came back to this agent") \
	X(error_not_cached, "Requests with only-if-cached that missed") \
	X(error_dns, "Requests that failed for want of an address") \
	X(error_connect, "Requests that failed to connect upstream") \
	X(error_tls, "Requests that failed on an origin's TLS or certificate") \
	X(error_timeout, "Requests that failed on a silent origin") \
	X(error_bad_response, "Requests that failed on a broken response") \
	X(error_overload, "Requests that failed for want of descriptors or memory")

#define HISTOGRAMS(X) \
	X(hit_latency, "Time from a request to the head of its answer, for hits") \
	X(upstream_latency, "Time from a request to the head of its answer, for the rest")
/* clang-format on */

/* Each bucket holds times of up to its bound; the last has no bound. */
#define HISTOGRAM_BUCKETS 17

#define STAT_ID(name, help) STAT_##name,
enum stat_id {
	STATS(STAT_ID) STAT_COUNT
};
#undef STAT_ID

#define HISTOGRAM_ID(name, help) HISTOGRAM_##name,
enum histogram_id {
	HISTOGRAMS(HISTOGRAM_ID) HISTOGRAM_COUNT
};
#undef HISTOGRAM_ID

/* After the counters come each histogram's buckets, and its sum. */
#define STAT_UNCACHED (STAT_COUNT + HISTOGRAM_COUNT * (HISTOGRAM_BUCKETS + 1))
/* And then those of log/uncached.c. */
#define STAT_UNCACHED_SLOTS 64
#define STAT_SLOTS (STAT_UNCACHED + STAT_UNCACHED_SLOTS)

struct histogram {
	uint64_t counts[HISTOGRAM_BUCKETS];
	uint64_t total_us;
};

struct stat_info {
	const char *name;
	const char *help;
};

extern const struct stat_info stat_infos[STAT_COUNT];
extern const struct stat_info histogram_infos[HISTOGRAM_COUNT];
extern const uint32_t histogram_bounds_us[HISTOGRAM_BUCKETS - 1];

/* Each thread counts by itself, so that counting shares no cache line. */
extern __thread _Atomic uint64_t stat_counts[STAT_SLOTS];

static inline void stat_add(enum stat_id id, uint64_t n)
{
	n += atomic_load_explicit(&stat_counts[id], memory_order_relaxed);
	atomic_store_explicit(&stat_counts[id], n, memory_order_relaxed);
}

static inline void stat_inc(enum stat_id id)
{
	stat_add(id, 1);
}

/* A thread's counts are in the totals between these two calls. */
void stats_thread_start(void);
void stats_thread_stop(void);

uint64_t stat_total(enum stat_id id);

void histogram_add(enum histogram_id id, int64_t ns);
struct histogram histogram_total(enum histogram_id id);

#endif
