// SPDX-License-Identifier: GPL-2.0-or-later
#include "base/alloc.h"
#include "base/stats.h"
#include "cache/cache.h"
#include "cache/digester.h"
#include "cache/download.h"
#include "cache/object.h"
#include "cache/stamped.h"
#include "cache/whole.h"
#include "channel/internal.h"
#include "channel/renewal.h"
#include "channel/replica.h"
#include "delta/base.h"
#include "http/vary.h"
#include "io/mailbox.h"
#include "io/route.h"
#include "publish/changes.h"
#include "publish/threads.h"
#include "request/published.h"
#include "request/route.h"
#include "request/settings.h"
#include "spread/node.h"
#include "spread/stamp.h"
#include "store/store.h"

#define WAITING_MAX 4096
/* For all replicas that are still coming in. */
#define INCOMING_MAX (64 * MIB)
/* So many of a site's origins, each a scheme and a host, get replicas of a change. */
#define ORIGINS_MAX 16
/* A body this short costs less than a child's request for it would. */
#define SHORT_BODY 256

/* Goes between the two threads. */
struct replica_message {
	struct message message;
	struct partition partition;
	struct shared_buf *buf; /* a replica, or a decoded path */
	struct shared_buf
		*for_group; /* may be NULL; is multicast in place of @buf */
	uint64_t id;
	bool is_local;
	bool is_changed; /* the path's body, by the operator's word */
	bool has_listeners; /* some of our children hear the group */
	char text[];
};

/* A version that has to be fetched before it can be sent on. */
struct version {
	struct download download;
	struct buf fields;
	struct buf base;
	struct digest base_digest;
	bool is_changed; /* unless it turns out to be the body that we have */
};

struct origins {
	struct str items[ORIGINS_MAX];
	size_t count;
};

static size_t incoming;
static atomic_size_t version_count;

static void replica_message_free(struct replica_message *msg)
{
	shared_buf_put(msg->buf);
	shared_buf_put(msg->for_group);
	free(msg);
}

/* Takes @buf, which may be NULL. */
static void post(struct mailbox *box, const struct replica_message *details,
		 void (*handle)(struct message *message))
{
	struct replica_message *msg =
		must_alloc(sizeof(*msg) + partition_size(&details->partition));

	*msg = *details;
	msg->partition = partition_copy(&details->partition, msg->text);
	if (!details->buf || mailbox_is_full(box) ||
	    !mailbox_post(box, &msg->message, handle))
		replica_message_free(msg);
}

/* One replica, on its way to the children that subscribe to it. */
struct fanout {
	const struct replica_message *msg;
	uint64_t stream; /* of the first that hears the group */
	unsigned int listeners;
	uint64_t delivery; /* 0 unless it is multicast */
};

static bool may_have(const struct channel *child,
		     const struct replica_message *msg)
{
	return str_equal(child->origin, msg->partition.origin) &&
	       (child->may_get_local || !msg->is_local);
}

/* Would one multicast reach it and the others? */
static bool is_listener(struct fanout *fanout, const struct channel *child)
{
	if (!child->member.hears || !may_have(child, fanout->msg))
		return false;
	if (!fanout->listeners)
		fanout->stream = child->member.stream;
	return child->member.stream == fanout->stream;
}

static void count_listener(void *child, void *arg)
{
	struct fanout *fanout = arg;

	if (is_listener(fanout, child))
		fanout->listeners++;
}

static void send_to_child(void *channel, void *arg)
{
	struct channel *child = channel;
	struct fanout *fanout = arg;

	if (fanout->delivery && is_listener(fanout, child))
		child->member.awaits |= fanout->delivery;
	else if (may_have(child, fanout->msg))
		channel_send_replica(child, fanout->msg->buf, 0);
}

static void fan_out(struct channel_site *site,
		    const struct replica_message *msg)
{
	struct spread_node *node = site->published.node;
	struct fanout fanout = { .msg = msg };
	struct shared_buf *for_group = msg->buf->is_renewal ? msg->for_group :
							      msg->buf;

	if (for_group)
		spread_for_replicas(node, msg->id, count_listener, &fanout);
	if (fanout.listeners && group_pays(site, fanout.listeners))
		fanout.delivery = group_deliver(for_group, fanout.stream);
	/* It costs far less than the request that it spares any subscriber. */
	if (msg->buf->is_renewal)
		spread_for_subscribers(node, msg->id, send_to_child, &fanout);
	else
		spread_for_replicas(node, msg->id, send_to_child, &fanout);
}

static void on_outgoing(struct message *message)
{
	struct replica_message *msg =
		container_of(message, typeof(*msg), message);
	struct channel_site *site = channel_site_find(&msg->partition);

	if (site)
		fan_out(site, msg);
	replica_message_free(msg);
}

static void send_on(const struct request *request, struct shared_buf *buf,
		    struct shared_buf *for_group, bool is_local)
{
	struct replica_message details = {
		.partition = partition_of(request),
		.buf = buf,
		.for_group = for_group,
		.is_local = is_local,
		.id = subject_of(key_path(request->key), STR("")).id,
	};

	post(&spread_mail, &details, on_outgoing);
}

static struct shared_buf *share(struct str bytes)
{
	struct shared_buf *buf = shared_buf_new(bytes);
	struct replica replica;

	if (buf && bytes.len <= RENEWAL_MAX && replica_parse(&replica, bytes))
		buf->is_renewal = replica_is_renewal(&replica);
	return buf;
}

/* It may wait for the disk, and @object may be gone afterwards. */
static bool read_body(struct buf *out, const struct object *object)
{
	struct base base = { .id = object->facts.id,
			     .length = object->facts.length };
	bool is_read;

	if (base.length > REPLICA_BODY_MAX || object_is(object, OBJECT_PENDING))
		return false;
	if (object_is(object, OBJECT_INLINE)) {
		buf_add(out, object_part(object, PART_BODY));
		return true;
	}
	is_read = base_read(&base, 0, base.length, out);
	base_close(&base);
	return is_read;
}

/* The children are taken to have the version that we had. */
static void begin_fetch(struct download *download)
{
	struct version *version =
		container_of(download, struct version, download);
	const struct object *old = whole_find(download->request);
	struct stamp stamp = old ? object_stamp(old) : (struct stamp){};

	version->is_changed |= stamp_has_digest(stamp);
	if (old &&
	    !stamped_cover(download->request, old, &stamp, false).is_covered &&
	    read_body(&version->base, old))
		version->base_digest = stamp.digest;
	if (!digest_is_known(&version->base_digest))
		buf_free(&version->base);
}

/* NULL if it can't be made. */
static struct shared_buf *encode(const struct download *download,
				 struct replica replica, struct str content,
				 struct str base)
{
	DEFINE_BUF(bytes);

	replica.path = key_path(download->request->url);
	return replica_put(&bytes, &replica, content, base) ?
		       shared_buf_new(buf_str(&bytes)) :
		       NULL;
}

static void encode_and_send(const struct download *download,
			    struct replica replica, struct str content,
			    struct str base)
{
	send_on(download->request, encode(download, replica, content, base),
		NULL, download->up->is_local);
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
	struct served *served = served_by(download);
	struct replica replica = { .fields = served->fields, .stamp = *stamp };

	if (served->is_askable)
		encode_and_send(download, replica, STR(""), STR(""));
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

/* Each child keeps its body if that has the digest, and otherwise fetches. */
static void send_renewal(const struct version *version,
			 const struct whole *whole, struct str head,
			 struct shared_buf *for_group)
{
	const struct download *download = &version->download;
	struct replica replica = { .path = key_path(download->request->url),
				   .fields = buf_str(&version->fields),
				   .stamp = whole->stamp,
				   .base = whole->stamp.digest };
	DEFINE_BUF(bytes);

	replica_put_renewal(&bytes, &replica, head);
	send_on(download->request, share(buf_str(&bytes)), for_group,
		whole->is_local);
}

static void store_and_send(struct version *version, struct str body)
{
	const struct download *download = &version->download;
	struct whole whole = { .stamp = download->up->voucher.stamp,
			       .asked = download->asked,
			       .is_local = download->up->is_local };
	struct replica replica = { .fields = buf_str(&version->fields),
				   .base = version->base_digest };
	DEFINE_BUF(content);
	struct str head;
	bool is_renewed;

	probe_judge(download, body, &whole.stamp);
	if (!stamp_has_digest(whole.stamp))
		whole.stamp.digest = digest_of(body);
	whole_put_head(&content, download->up, body.len);
	whole.content = head = buf_str(&content);
	is_renewed = whole_renew(download->request, &whole);
	if (!is_renewed) {
		buf_add(&content, body);
		whole.content = buf_str(&content);
		head.p = whole.content.p;
	}
	if ((!is_renewed && !whole_store(download->request, &whole)) ||
	    !is_public(download, &whole.stamp))
		return;
	replica.stamp = whole.stamp;
	if (is_renewed) {
		send_renewal(version, &whole, head, NULL);
	} else if (digest_is_known(&replica.base) || body.len <= SHORT_BODY ||
		   download->up->head.status != 200) {
		encode_and_send(download, replica, whole.content,
				buf_str(&version->base));
	} else {
		/* With no base here, a child does best to fetch a delta. */
		struct shared_buf *for_group = NULL;

		if (version->is_changed &&
		    proxy.config->multicast.section.present)
			for_group = encode(download, replica, whole.content,
					   STR(""));
		send_renewal(version, &whole, head, for_group);
	}
}

static void end_fetch(struct download *download, enum download_end how,
		      UNUSED const struct upstream *up, struct str body)
{
	struct version *version =
		container_of(download, struct version, download);

	if (how == DOWNLOAD_WHOLE)
		store_and_send(version, body);
	else if (how == DOWNLOAD_TOO_LARGE)
		announce_if_public(download);
	buf_free(&version->fields);
	buf_free(&version->base);
	free(version);
	version_count--;
}

static void start_fetch(struct request *request, struct str fields,
			bool is_changed)
{
	struct version *version;

	assert_background_thread();
	if (downloads_waiting() >= WAITING_MAX) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	version = must_zalloc(sizeof(*version));
	version->download = (struct download){ .request = request_get(request),
					       .limit = REPLICA_BODY_MAX,
					       .replaces_copy = !published_here(
						       request->site),
					       .begin = begin_fetch,
					       .end = end_fetch };
	buf_add(&version->fields, fields);
	version->is_changed = is_changed;
	version_count++;
	download_start(&version->download);
}

static void fetch_version(const struct partition *partition, struct str path,
			  struct str fields, bool is_changed)
{
	struct request *request = pull_request(partition, path, fields);

	if (request)
		start_fetch(request, fields, is_changed);
	request_put(request);
}

/* Returns false if we hold no copy to tell the variants by. */
static bool fetch_like_stored(const struct partition *partition,
			      struct str path)
{
	const struct object *object = NULL;
	struct blob *record;
	DEFINE_BUF(key);

	buf_add(&key, partition->origin);
	buf_add(&key, path);
	cache_load_now(buf_str(&key));
	record = memory_find(buf_str(&key), str_hash(buf_str(&key)));
	while ((object = record_next(record, object))) {
		DEFINE_BUF(fields);

		if (object_is_stamped(object) && object_was_public(object) &&
		    http_put_selecting_fields(
			    &fields, object_part(object, PART_SELECTOR)))
			fetch_version(partition,
				      key_path(object_url(record, object)),
				      buf_str(&fields), false);
	}
	return record;
}

/* Returns whether we hold a copy under any alias of @path. */
static bool fetch_aliases(const struct partition *partition, struct str path)
{
	uint64_t id = subject_of(path, STR("")).id;
	bool is_held = fetch_like_stored(partition, path);

	for (unsigned int slot = 0; slot <= ALIASES_MAX; slot++) {
		DEFINE_BUF(other);

		if (slot == ALIASES_MAX)
			http_put_wide_path(&other, path);
		else
			aliases_put(&other, id, slot);
		if (buf_len(&other) && !str_equal(buf_str(&other), path))
			is_held |=
				fetch_like_stored(partition, buf_str(&other));
	}
	return is_held;
}

static void on_change(struct message *message)
{
	struct replica_message *msg =
		container_of(message, typeof(*msg), message);
	struct str path = shared_buf_str(msg->buf);
	DEFINE_BUF(text);

	if (!fetch_aliases(&msg->partition, path)) {
		http_put_encoded_path(&text, path);
		fetch_version(&msg->partition, buf_str(&text), STR(""),
			      msg->is_changed);
	}
	replica_message_free(msg);
}

static void note_origin(void *child, void *arg)
{
	struct str origin = ((struct channel *)child)->origin;
	struct origins *origins = arg;

	for (size_t i = 0; i < origins->count; i++)
		if (str_equal(origins->items[i], origin))
			return;
	if (origins->count < ORIGINS_MAX)
		origins->items[origins->count++] = origin;
}

bool replicate_changed(const struct config_site *site, uint64_t id,
		       struct str path, enum replicate_cause cause)
{
	struct partition partition = { .origin = STR(""),
				       .scope = STR(""),
				       .server.site = site };
	const struct channel_site *root = channel_site_find(&partition);
	struct origins origins = {};

	assert_spread_thread();
	if (cause == REPLICATE_RENEWAL)
		spread_for_subscribers(root->published.node, id, note_origin,
				       &origins);
	else
		spread_for_replicas(root->published.node, id, note_origin,
				    &origins);
	for (size_t i = 0; i < origins.count; i++) {
		struct replica_message details = {
			.partition = partition,
			.is_changed = cause == REPLICATE_NAMED
		};
		/* Its query may be that of a POST that came over TLS. */
		bool hides = !origin_is_https(origins.items[i]) &&
			     channel_site_has_secrets(root);

		details.partition.origin = origins.items[i];
		details.buf = shared_buf_new(
			hides ? subject_of(path, STR("")).path : path);
		post(&background_mail, &details, on_change);
	}
	return origins.count;
}

static bool read_base(struct buf *base, const struct request *request,
		      const struct replica *replica)
{
	const struct object *old = whole_find(request);
	struct stamp stamp = old ? object_stamp(old) : (struct stamp){};

	return !digest_is_known(&replica->base) ||
	       (old && digest_equal(&stamp.digest, &replica->base) &&
		read_body(base, old));
}

static enum mechanism mechanism_of(const struct partition *partition,
				   const struct request *request)
{
	struct published_site *published =
		published_find(partition->origin, partition->scope);
	struct subject subject = subject_of(key_path(request->key), STR(""));
	struct stamp none = {};

	if (!published)
		return MECHANISM_VALIDATE;
	return spread_cover(published->node, &subject, &none, false, 0)
		.mechanism;
}

/*
 * Fetches what @replica could not bring, and returns whether our children are to
 * do the same. A group gets a replica from us instead, once we have the body.
 */
static bool pull(const struct replica_message *msg, struct request *request,
		 const struct replica *replica)
{
	if (!msg->has_listeners || !replica->packed.len) {
		pull_add(&msg->partition, replica);
		return true;
	}
	start_fetch(request, replica->fields, !replica_is_renewal(replica));
	return false;
}

/* With no copy here, a child that finds its own to be old will bring it. */
static bool pull_if_held(const struct replica_message *msg,
			 struct request *request, const struct replica *replica)
{
	return !whole_find(request) ||
	       mechanism_of(&msg->partition, request) != MECHANISM_REPLICATE ||
	       pull(msg, request, replica);
}

/* Returns false if it is of no use. Our children may need it as it is. */
static bool take_replica(const struct replica_message *msg,
			 struct request *request, const struct replica *replica,
			 bool *is_passed)
{
	struct whole whole = { .stamp = replica->stamp,
			       .replica_size = msg->buf->len,
			       .is_local = msg->is_local };
	DEFINE_BUF(content);
	DEFINE_BUF(base);

	cache_load_now(request->key);
	if (!replica->packed.len || replica_is_renewal(replica)) {
		whole.content = replica->packed;
		whole.stamp.digest = replica->base;
		if (!whole.content.len || !whole_renew(request, &whole))
			*is_passed = pull_if_held(msg, request, replica);
		return true;
	}
	if (!read_base(&base, request, replica)) {
		stat_inc(STAT_replicas_without_base);
		*is_passed = pull(msg, request, replica);
		return true;
	}
	if (!replica_unpack(&content, replica, buf_str(&base)))
		return false;
	whole.content = buf_str(&content);
	return whole_store(request, &whole);
}

/* A parent may replace what has been asked for, but not add to it. */
static bool is_wanted(const struct partition *partition,
		      const struct request *request)
{
	struct str path = key_path(request->key);

	return mechanism_of(partition, request) != MECHANISM_VALIDATE &&
	       (str_equal(subject_of(path, STR("")).path, path) ||
		store_has(request->key));
}

static void on_incoming(struct message *message)
{
	struct replica_message *msg =
		container_of(message, typeof(*msg), message);
	struct request *request = NULL;
	struct replica replica;
	bool is_passed = true;

	if (replica_parse(&replica, shared_buf_str(msg->buf)))
		request = pull_request(&msg->partition, replica.path,
				       replica.fields);
	if (request && is_wanted(&msg->partition, request) &&
	    take_replica(msg, request, &replica, &is_passed)) {
		stat_inc(STAT_replicas_received);
		if (is_passed)
			send_on(request, shared_buf_get(msg->buf), NULL,
				msg->is_local);
	} else {
		stat_inc(STAT_replicas_dropped);
	}
	request_put(request);
	replica_message_free(msg);
}

void replicate_received(const struct channel *parent, struct str bytes)
{
	struct replica_message details = { .partition =
						   parent->site->partition };

	assert_spread_thread();
	if (!parent->spread || parent->is_broken ||
	    !spread_is_current(parent->spread)) {
		stat_inc(STAT_replicas_dropped);
		return;
	}
	details.buf = share(bytes);
	details.has_listeners = parent->site->listeners > 1;
	details.is_local = route_zone(&parent->peer) == ZONE_LOCAL;
	post(&background_mail, &details, on_incoming);
}

void replicate_drop_pieces(struct channel *parent)
{
	incoming -= buf_len(&parent->replica);
	buf_free(&parent->replica);
}

void replicate_take_piece(void *channel, struct str bytes, bool is_last)
{
	struct channel *parent = channel;
	bool is_kept = buf_len(&parent->replica) == parent->replica_len &&
		       incoming + bytes.len <= INCOMING_MAX;

	parent->replica_len += bytes.len;
	if (parent->replica_len > REPLICA_WIRE_MAX)
		channel_cut(parent, "sent a replica without end");
	if (is_kept) {
		incoming += bytes.len;
		buf_add(&parent->replica, bytes);
	}
	if (is_last && is_kept)
		replicate_received(parent, buf_str(&parent->replica));
	else if (is_last)
		stat_inc(STAT_replicas_dropped);
	if (is_last || !is_kept)
		replicate_drop_pieces(parent);
	if (is_last)
		parent->replica_len = 0;
}

void replicate_take_renewal(struct channel *parent, struct str packed)
{
	if (renewal_unpack(&parent->renewal, packed))
		replicate_received(parent, buf_str(&parent->renewal));
	else
		channel_cut(parent, "broke the protocol");
}

size_t replicate_backlog(void)
{
	return background_mail.count + version_count;
}
