// SPDX-License-Identifier: GPL-2.0
#include "channel/replicate.h"

#include <stdlib.h>

#include "base/alloc.h"
#include "base/stats.h"
#include "cache/reuse.h"
#include "cache/stamped.h"
#include "cache/whole.h"
#include "channel/channel_conn.h"
#include "channel/channels.h"
#include "channel/docroot.h"
#include "channel/probe.h"
#include "channel/replica.h"
#include "channel/spellings.h"
#include "http/vary.h"
#include "store/memory.h"
#include "store/store.h"

#define WAITING_MAX 4096
/* So many of a site's host names get replicas of one change. */
#define ORIGINS_MAX 16

/* Goes between the two threads. */
struct consignment {
	struct message message;
	struct partition partition;
	struct parcel *parcel; /* a replica, or a decoded path */
	uint64_t id;
	bool is_local;
	char text[];
};

/* A version that has to be fetched before it can be sent on. */
struct job {
	struct download download;
	struct buf fields;
	struct buf base;
	struct digest base_digest;
};

struct origins {
	struct str items[ORIGINS_MAX];
	size_t count;
};

static struct consignment *consignment_of(struct message *message)
{
	return container_of(message, struct consignment, message);
}

static void consignment_free(struct consignment *consignment)
{
	parcel_put(consignment->parcel);
	free(consignment);
}

/* Takes @parcel, which may be NULL. */
static void consign(struct mailbox *box, const struct consignment *details,
		    void (*open)(struct message *message))
{
	struct consignment *consignment = must_alloc(
		sizeof(*consignment) + partition_size(&details->partition));

	*consignment = *details;
	consignment->partition =
		partition_copy(&details->partition, consignment->text);
	if (!details->parcel || mailbox_is_full(box) ||
	    !mailbox_post(box, &consignment->message, open))
		consignment_free(consignment);
}

/* One replica, on its way to the children that subscribe to it. */
struct fanout {
	const struct consignment *consignment;
	uint64_t stream; /* of the first that hears the group */
	unsigned int listeners;
	uint64_t delivery; /* 0 unless it is multicast */
};

static bool is_for(const struct fanout *fanout, void *conn)
{
	return str_equal(conn_origin(conn),
			 fanout->consignment->partition.origin);
}

/* NULL unless one multicast would reach it and the others. */
static struct seat *seat_of(struct fanout *fanout, void *conn)
{
	struct seat *seat = conn_seat(conn, fanout->consignment->is_local);

	if (!seat || !is_for(fanout, conn))
		return NULL;
	if (!fanout->listeners)
		fanout->stream = seat->stream;
	return seat->stream == fanout->stream ? seat : NULL;
}

static void count_listener(void *conn, void *arg)
{
	struct fanout *fanout = arg;

	if (seat_of(fanout, conn))
		fanout->listeners++;
}

static void send_to_child(void *conn, void *arg)
{
	struct fanout *fanout = arg;
	struct seat *seat = fanout->delivery ? seat_of(fanout, conn) : NULL;

	if (seat)
		seat->awaits |= fanout->delivery;
	else if (is_for(fanout, conn))
		conn_send_replica(conn, fanout->consignment->parcel,
				  fanout->consignment->is_local);
}

static void fan_out(struct branch *branch, const struct consignment *what)
{
	struct fanout fanout = { .consignment = what };

	spread_for_replicas(branch->published.node, what->id, count_listener,
			    &fanout);
	if (fanout.listeners && group_pays(branch, fanout.listeners))
		fanout.delivery = group_deliver(what->parcel, fanout.stream);
	spread_for_replicas(branch->published.node, what->id, send_to_child,
			    &fanout);
}

static void open_outgoing(struct message *message)
{
	struct consignment *consignment = consignment_of(message);
	struct branch *branch = branch_find(&consignment->partition);

	if (branch)
		fan_out(branch, consignment);
	consignment_free(consignment);
}

static void send_on(const struct request *request, struct parcel *parcel,
		    bool is_local)
{
	struct consignment details = {
		.partition = partition_of(request),
		.parcel = parcel,
		.is_local = is_local,
		.id = subject_of(key_path(request->key), STR("")).id,
	};

	consign(&spread_mail, &details, open_outgoing);
}

static bool is_covered(const struct request *request,
		       const struct object *object)
{
	struct stamp stamp = object_stamp(object);

	return stamped_cover(request, object, &stamp, false).is_covered;
}

/* The children are taken to have the version that we had. */
static void begin_job(struct download *download)
{
	struct job *job = container_of(download, struct job, download);
	const struct object *old = whole_find(download->request);

	if (old && !is_covered(download->request, old) &&
	    whole_read(&job->base, old, REPLICA_BODY_MAX))
		job->base_digest = object_stamp(old).digest;
	if (!digest_is_known(&job->base_digest))
		buf_free(&job->base);
}

static void encode_and_send(const struct job *job, const struct stamp *stamp,
			    struct str content)
{
	const struct request *request = job->download.request;
	struct replica replica = { .path = key_path(request->url),
				   .fields = buf_str(&job->fields),
				   .stamp = *stamp,
				   .base = job->base_digest };
	struct buf bytes = {};

	if (replica_put(&bytes, &replica, content, buf_str(&job->base)))
		send_on(request, parcel_new(buf_str(&bytes)),
			job->download.up->is_local);
	buf_free(&bytes);
}

/* A rule of ours is no reason to give anything to a child. */
static bool is_public(const struct download *download,
		      const struct stamp *stamp)
{
	enum sharing sharing =
		sharing_of(download->request, &download->up->head);

	return sharing == SHARING_PUBLIC ||
	       (sharing == SHARING_VALIDATED && stamp->is_static);
}

/* Tells the children to fetch what is too large to send. */
static void announce(const struct download *download, const struct stamp *stamp)
{
	const struct request *request = download->request;
	struct replica replica = { .path = key_path(request->url),
				   .stamp = *stamp };
	struct served *served = served_by(download);
	struct buf bytes = {};

	replica.fields = served->fields;
	if (served->is_askable &&
	    replica_put(&bytes, &replica, STR(""), STR("")))
		send_on(request, parcel_new(buf_str(&bytes)),
			download->up->is_local);
	buf_free(&bytes);
	free(served);
}

static void announce_if_public(const struct download *download)
{
	const struct stamp *stamp = &download->up->voucher.stamp;
	struct served *served = served_by(download);

	if (is_public(download, stamp)) {
		announce(download, stamp);
	} else if (published_here(served->site) && served->status == 200 &&
		   served->sharing == SHARING_VALIDATED &&
		   (probe_is_listed(served->site, served->path) ||
		    docroot_has(served))) {
		probe_consider(served, announce);
		return;
	}
	free(served);
}

static void end_job(struct download *download, enum download_end how,
		    const struct upstream *up, struct str body)
{
	struct job *job = container_of(download, struct job, download);
	struct buf content = {};
	struct whole whole;

	if (how == DOWNLOAD_WHOLE) {
		whole_put_content(&content, up, body);
		whole = (struct whole){ .content = buf_str(&content),
					.stamp = up->voucher.stamp,
					.asked = download->asked,
					.is_local = up->is_local };
		if (published_here(download->request->site))
			probe_judge(download, body, &whole.stamp);
		if (whole_store(download->request, &whole) &&
		    is_public(download, &whole.stamp))
			encode_and_send(job, &whole.stamp, whole.content);
	} else if (how == DOWNLOAD_TOO_LARGE) {
		announce_if_public(download);
	}
	buf_free(&content);
	buf_free(&job->fields);
	buf_free(&job->base);
	free(job);
}

static void start_job(struct request *request, struct str fields)
{
	struct job *job;

	if (downloads_waiting() >= WAITING_MAX) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	job = must_zalloc(sizeof(*job));
	job->download = (struct download){ .request = request_get(request),
					   .limit = REPLICA_BODY_MAX,
					   .begin = begin_job,
					   .end = end_job };
	buf_add(&job->fields, fields);
	download_start(&job->download);
}

/* NULL unless it names something that @partition's parent has a say over. */
static struct request *request_in(const struct partition *partition,
				  struct str path, struct str fields)
{
	struct request *request = request_make(&partition->server, STR("GET"),
					       partition->origin, path, fields);

	if (request &&
	    !str_equal(key_origin(request->key), partition->origin)) {
		request_put(request);
		return NULL;
	}
	if (request)
		request_set_stranger(request);
	return request;
}

static void fetch_version(const struct partition *partition, struct str path,
			  struct str fields)
{
	struct request *request = request_in(partition, path, fields);

	if (request)
		start_job(request, fields);
	request_put(request);
}

/* Returns false if we hold no copy to tell the variants by. */
static bool fetch_like_stored(const struct partition *partition,
			      struct str path)
{
	const struct object *object = NULL;
	struct blob *record;
	struct buf key = {};

	buf_add(&key, partition->origin);
	buf_add(&key, path);
	record = memory_find(buf_str(&key), str_hash(buf_str(&key)));
	buf_free(&key);
	while ((object = record_next(record, object))) {
		struct buf fields = {};

		if (object_is_stamped(object) && object_was_public(object) &&
		    http_put_selecting_fields(
			    &fields, object_part(object, PART_SELECTOR)))
			fetch_version(partition,
				      key_path(object_url(record, object)),
				      buf_str(&fields));
		buf_free(&fields);
	}
	return record;
}

/* Returns whether we hold a copy under any spelling of @path. */
static bool fetch_spellings(const struct partition *partition, struct str path)
{
	uint64_t id = subject_of(path, STR("")).id;
	bool is_held = fetch_like_stored(partition, path);

	for (unsigned int slot = 0; slot <= SPELLINGS_MAX; slot++) {
		struct buf other = {};

		if (slot == SPELLINGS_MAX)
			http_put_wide_path(&other, path);
		else
			spellings_put(&other, id, slot);
		if (buf_len(&other) && !str_equal(buf_str(&other), path))
			is_held |=
				fetch_like_stored(partition, buf_str(&other));
		buf_free(&other);
	}
	return is_held;
}

static void open_change(struct message *message)
{
	struct consignment *consignment = consignment_of(message);
	struct str path = parcel_str(consignment->parcel);
	struct buf text = {};

	if (!fetch_spellings(&consignment->partition, path)) {
		http_put_encoded_path(&text, path);
		fetch_version(&consignment->partition, buf_str(&text), STR(""));
	}
	buf_free(&text);
	consignment_free(consignment);
}

static void note_origin(void *conn, void *arg)
{
	struct origins *origins = arg;

	for (size_t i = 0; i < origins->count; i++)
		if (str_equal(origins->items[i], conn_origin(conn)))
			return;
	if (origins->count < ORIGINS_MAX)
		origins->items[origins->count++] = conn_origin(conn);
}

void replicate_changed(const struct config_site *site, uint64_t id,
		       struct str path)
{
	struct origins origins = {};

	spread_for_replicas(published_here(site)->node, id, note_origin,
			    &origins);
	for (size_t i = 0; i < origins.count; i++) {
		struct consignment details = {
			.partition = { origins.items[i],
				       STR(""),
				       { .site = site } },
			.parcel = parcel_new(path),
		};

		consign(&background_mail, &details, open_change);
	}
}

static bool read_base(struct buf *base, const struct request *request,
		      const struct replica *replica)
{
	const struct object *old = whole_find(request);
	struct stamp stamp = old ? object_stamp(old) : (struct stamp){};

	return !digest_is_known(&replica->base) ||
	       (digest_equal(&stamp.digest, &replica->base) &&
		whole_read(base, old, REPLICA_BODY_MAX));
}

/* Returns whether our children are to get it as it is. */
static bool take_replica(const struct consignment *consignment,
			 struct request *request, const struct replica *replica)
{
	struct whole whole = { .stamp = replica->stamp,
			       .replica_size = consignment->parcel->len,
			       .is_local = consignment->is_local };
	struct buf base = {}, content = {};
	bool is_taken = false;

	if (!replica->packed.len) {
		/* It is too large to be sent. */
		whole_fetch(request);
		return true;
	}
	if (!read_base(&base, request, replica)) {
		stat_inc(STAT_replicas_without_base);
		start_job(request, replica->fields);
	} else if (replica_unpack(&content, replica, buf_str(&base))) {
		whole.content = buf_str(&content);
		is_taken = whole_store(request, &whole);
	}
	buf_free(&base);
	buf_free(&content);
	return is_taken;
}

/* A parent may replace what has been asked for, but not add to it. */
static bool is_wanted(const struct partition *partition,
		      const struct request *request)
{
	struct published_site *published =
		published_find(partition->origin, partition->scope);
	struct str path = key_path(request->key);
	struct subject subject = subject_of(path, STR(""));
	struct stamp none = {};

	return published &&
	       spread_cover(published->node, &subject, &none, false, 0)
			       .mechanism != MECHANISM_VALIDATE &&
	       (str_equal(subject.path, path) || store_has(request->key));
}

static void open_incoming(struct message *message)
{
	struct consignment *consignment = consignment_of(message);
	struct request *request = NULL;
	struct replica replica;

	if (replica_parse(&replica, parcel_str(consignment->parcel)))
		request = request_in(&consignment->partition, replica.path,
				     replica.fields);
	if (request && is_wanted(&consignment->partition, request) &&
	    take_replica(consignment, request, &replica)) {
		stat_inc(STAT_replicas_received);
		send_on(request, parcel_get(consignment->parcel),
			consignment->is_local);
	} else {
		stat_inc(STAT_replicas_dropped);
	}
	request_put(request);
	consignment_free(consignment);
}

void replicate_received(const struct partition *partition, struct str bytes,
			bool is_local)
{
	struct consignment details = { .partition = *partition,
				       .parcel = parcel_new(bytes),
				       .is_local = is_local };

	consign(&background_mail, &details, open_incoming);
}
