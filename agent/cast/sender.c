// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/sender.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/log.h"
#include "base/stats.h"
#include "cast/encoder.h"
#include "io/loop.h"
#include "io/route.h"
#include "io/socket.h"

/* After a pause it may catch up by so much, which is its longest burst. */
#define CREDIT_NS (4 * NS_PER_MS)
#define PACKETS_PER_TURN 512
#define HOPS 32

struct queue {
	struct list waiting;
	size_t backlog;
	bool was_refused;
	struct encoder encoder; /* has shards once the first has begun */
	unsigned int next; /* in the batch */
	struct batch batch;
};

struct sender {
	int fd;
	union addr source;
	struct secret_key key;
	uint64_t rate;
	unsigned int redundancy;
	size_t packet_max;
	size_t header_size; /* of IP and UDP */
	uint64_t serial;
	int64_t free_at;
	struct loop *loop; /* once anything has been queued */
	ev_timer pacer;
	struct queue queues[2]; /* the second is for what is urgent */
};

static struct transmission *first_of(const struct queue *queue)
{
	return container_of(queue->waiting.next, struct transmission, link);
}

static void finish(struct queue *queue, bool is_sent)
{
	struct transmission *transmission = first_of(queue);

	encoder_stop(&queue->encoder);
	queue->was_refused = false;
	queue->backlog -= transmission->bytes.len;
	list_del(&transmission->link);
	transmission->done(transmission, is_sent);
}

/* The clock makes a serial higher than any from before a restart. */
static void begin(struct sender *sender, struct queue *queue)
{
	struct transmission *transmission = first_of(queue);
	size_t len = transmission->bytes.len;

	sender->serial = MAX(sender->serial + 1, (uint64_t)clock_wall());
	transmission->shape =
		(struct shape){ sender->serial, len,
				encoder_shard_size(len, sender->packet_max),
				transmission->kind };
	encoder_start(&queue->encoder, &transmission->shape,
		      transmission->bytes.p,
		      transmission->is_urgent ? 0 : sender->redundancy);
}

/* Returns whether it has a packet ready. */
static bool prepare(struct sender *sender, struct queue *queue)
{
	while (queue->next == queue->batch.count) {
		if (list_empty(&queue->waiting))
			return false;
		if (!queue->encoder.shards)
			begin(sender, queue);
		if (encoder_next(&queue->encoder, &queue->batch, &sender->key))
			queue->next = 0;
		else
			finish(queue, !queue->was_refused);
	}
	return true;
}

/* Returns false if the socket has no room. */
static bool send_next(struct sender *sender, struct queue *queue)
{
	size_t size = queue->batch.size;
	ssize_t sent = send(sender->fd, queue->batch.bytes + queue->next * size,
			    size, 0);

	if (sent < 0 && (errno == EAGAIN || errno == ENOBUFS))
		return false;
	queue->next++;
	queue->was_refused |= sent < 0;
	size += sender->header_size;
	sender->free_at += (int64_t)(size * NBBY * NS_PER_S / sender->rate);
	stat_add(sent < 0 ? STAT_cast_send_errors : STAT_cast_bytes_sent,
		 sent < 0 ? 1 : size);
	return true;
}

static void on_pacer(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	struct sender *sender = container_of(timer, struct sender, pacer);
	int64_t now = clock_boot();

	sender->free_at = MAX(sender->free_at, now - CREDIT_NS);
	for (int i = 0; i < PACKETS_PER_TURN; i++) {
		struct queue *queue = &sender->queues[1];

		if (!prepare(sender, queue) && !prepare(sender, --queue)) {
			timer_stop(timer);
			return;
		}
		if (sender->free_at > now || !send_next(sender, queue))
			break;
	}
	timer_start(timer, (sender->free_at - now) / NS_PER_MS);
}

void sender_queue(struct sender *sender, struct transmission *transmission)
{
	struct queue *queue = &sender->queues[transmission->is_urgent];

	assert(!sender->loop || sender->loop == this_loop);
	sender->loop = this_loop;
	list_add_tail(&transmission->link, &queue->waiting);
	queue->backlog += transmission->bytes.len;
	if (!ev_is_active(&sender->pacer))
		timer_start(&sender->pacer, 0);
}

/* The interface that has @source, unless that is a router's own loopback. */
static unsigned int interface_with(const union addr *source)
{
	struct ifaddrs *all = NULL;
	unsigned int found = 0;

	getifaddrs(&all);
	for (struct ifaddrs *each = all; each; each = each->ifa_next) {
		union addr addr;

		if (!each->ifa_addr ||
		    each->ifa_addr->sa_family != source->sa.sa_family)
			continue;
		addr_set(&addr, each->ifa_addr);
		if (addr_same_host(&addr, source) &&
		    !(each->ifa_flags & IFF_LOOPBACK))
			found = if_nametoindex(each->ifa_name);
	}
	freeifaddrs(all);
	return addr_is_loopback(source) ? route_to(source).interface : found;
}

/* Packets are never fragmented, and the MTU is the interface's if that is less. */
static bool connect_to_group(struct sender *sender, const union addr *group,
			     unsigned int interface, int *mtu)
{
	bool is_v4 = group->sa.sa_family == AF_INET;
	int level = is_v4 ? IPPROTO_IP : IPPROTO_IPV6;
	struct ip_mreqn by = { .imr_ifindex = (int)interface };
	socklen_t len = sizeof(*mtu), addr_size = sizeof(sender->source);
	int fd = sender->fd;

	sender->header_size = is_v4 ? 28 : 48;
	return socket_set_option(fd, level,
				 is_v4 ? IP_MULTICAST_TTL : IPV6_MULTICAST_HOPS,
				 HOPS) &&
	       socket_set_option(fd, level,
				 is_v4 ? IP_MTU_DISCOVER : IPV6_MTU_DISCOVER,
				 IP_PMTUDISC_DO) &&
	       !(is_v4 ? setsockopt(fd, level, IP_MULTICAST_IF, &by,
				    sizeof(by)) :
			 setsockopt(fd, level, IPV6_MULTICAST_IF, &interface,
				    sizeof(interface))) &&
	       !(sender->source.sa.sa_family &&
		 bind(fd, &sender->source.sa, addr_len(&sender->source))) &&
	       !connect(fd, &group->sa, addr_len(group)) &&
	       !getsockname(fd, &sender->source.sa, &addr_size) &&
	       !getsockopt(fd, level, is_v4 ? IP_MTU : IPV6_MTU, mtu, &len);
}

static const char *open_socket(struct sender *sender,
			       const struct config_cast *config)
{
	unsigned int interface = 0;
	union addr group;
	int mtu;

	addr_set(&group, &config->group.sa);
	if (config->interface)
		interface = if_nametoindex(config->interface);
	else if (sender->source.sa.sa_family)
		interface = interface_with(&sender->source);
	if (config->interface && !interface)
		return "there is no such interface";
	sender->fd = socket(group.sa.sa_family,
			    SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (sender->fd < 0 ||
	    !connect_to_group(sender, &group, interface, &mtu))
		return errno == ENETUNREACH ?
			       "no route leads there; set 'interface' or 'source'" :
			       strerror(errno);
	if (addr_is_any(&sender->source))
		return "its interface has no address; set 'source'";
	if (mtu < CONFIG_CAST_MTU_MIN)
		return "its interface's MTU is too small";
	sender->packet_max =
		MIN(config->mtu, (size_t)mtu) - sender->header_size;
	return NULL;
}

struct sender *sender_open(const struct config_cast *config,
			   const union addr *source,
			   const struct secret_key *key, const char *section)
{
	struct sender *sender = must_zalloc(sizeof(*sender));
	const char *error;

	sender->fd = -1;
	sender->source = *source;
	if (source->sa.sa_family)
		addr_set_port(&sender->source, 0);
	sender->key = *key;
	sender->rate = config->rate;
	sender->redundancy = config->redundancy;
	sender->serial = clock_wall();
	timer_init(&sender->pacer, on_pacer);
	list_init(&sender->queues[0].waiting);
	list_init(&sender->queues[1].waiting);
	error = open_socket(sender, config);
	if (!error)
		return sender;
	log_line("[%s] cannot send to the group: %s", section, error);
	sender_close(sender);
	return NULL;
}

void sender_close(struct sender *sender)
{
	if (!sender)
		return;
	for (size_t i = 0; i < ARRAY_SIZE(sender->queues); i++)
		while (!list_empty(&sender->queues[i].waiting))
			finish(&sender->queues[i], false);
	timer_stop(&sender->pacer);
	if (sender->fd >= 0)
		close(sender->fd);
	sodium_memzero(&sender->key, sizeof(sender->key));
	free(sender);
}

size_t sender_backlog(const struct sender *sender, bool is_urgent)
{
	return sender->queues[is_urgent].backlog;
}

const union addr *sender_source(const struct sender *sender)
{
	return &sender->source;
}

uint64_t sender_serial(const struct sender *sender)
{
	return sender->serial;
}
