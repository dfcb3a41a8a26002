// SPDX-License-Identifier: GPL-2.0-or-later
#include "cast/receiver.h"

#include <errno.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/stats.h"
#include "io/loop.h"
#include "io/route.h"
#include "io/socket.h"

#define PACKETS_PER_TURN 64
#define BUFFER_SIZE (8 << 20)
#define SWEEP_MS 1000
/* A transfer that nothing is added to for so long has lost the rest. */
#define IDLE_MS 10000

static int join(int fd, const union addr *group, const union addr *source,
		unsigned int interface)
{
	bool is_v4 = group->sa.sa_family == AF_INET;
	struct group_source_req request = { .gsr_interface = interface };
	int level = is_v4 ? IPPROTO_IP : IPPROTO_IPV6;

	/* Or it would hear the sources that other sockets have joined. */
	socket_set_option(fd, level,
			  is_v4 ? IP_MULTICAST_ALL : IPV6_MULTICAST_ALL, 0);
	memcpy(&request.gsr_group, group, addr_len(group));
	if (!source->sa.sa_family)
		return setsockopt(fd, level, MCAST_JOIN_GROUP, &request,
				  sizeof(struct group_req));
	memcpy(&request.gsr_source, source, addr_len(source));
	return setsockopt(fd, level, MCAST_JOIN_SOURCE_GROUP, &request,
			  sizeof(request));
}

static void on_readable(UNUSED struct ev_loop *ev, ev_io *watcher,
			UNUSED int events)
{
	cast_receiver_read(
		container_of(watcher, struct cast_receiver, readable));
}

static void on_sweep(UNUSED struct ev_loop *ev, ev_timer *timer,
		     UNUSED int events)
{
	struct decoder *decoder =
		&container_of(timer, struct cast_receiver, sweeper)->decoder;

	decoder_expire(decoder, clock_ticks() - IDLE_MS);
	stat_add(STAT_cast_incomplete, decoder->abandoned);
	decoder->abandoned = 0;
}

int cast_receiver_open(struct cast_receiver *receiver, const union addr *group,
		       const union addr *source, unsigned int interface)
{
	int fd = socket(group->sa.sa_family,
			SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	union addr bound = *group;

	if (fd < 0)
		return -errno;
	if (!interface && source->sa.sa_family)
		interface = route_to(source).interface;
	if (bound.sa.sa_family == AF_INET6)
		bound.in6.sin6_scope_id = interface;
	socket_set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	if (!socket_set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_SIZE))
		socket_set_option(fd, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
	if (bind(fd, &bound.sa, addr_len(&bound)) ||
	    join(fd, group, source, interface)) {
		int err = -errno;

		close(fd);
		return err;
	}
	watch_init(&receiver->readable, fd, EV_READ, on_readable);
	timer_init(&receiver->sweeper, on_sweep);
	return 0;
}

void cast_receiver_start(struct cast_receiver *receiver)
{
	watch_set(&receiver->readable, true);
	timer_start(&receiver->sweeper, SWEEP_MS);
}

void cast_receiver_close(struct cast_receiver *receiver)
{
	watch_set(&receiver->readable, false);
	timer_stop(&receiver->sweeper);
	close(receiver->readable.fd);
	decoder_expire(&receiver->decoder, INT64_MAX);
}

static void take_packet(struct cast_receiver *receiver, struct str bytes)
{
	static const enum stat_id refusals[] = {
		[VERDICT_UNTIMELY] = STAT_cast_replayed,
		[VERDICT_MALFORMED] = STAT_cast_malformed,
		[VERDICT_FORGED] = STAT_cast_forged,
		[VERDICT_NO_ROOM] = STAT_cast_too_large,
	};
	struct transfer *transfer;
	enum verdict verdict = decoder_take(&receiver->decoder, bytes,
					    clock_ticks(), &transfer);

	stat_add(STAT_cast_bytes_received, bytes.len);
	if (verdict > VERDICT_SPARE)
		stat_inc(refusals[verdict]);
	if (verdict != VERDICT_COMPLETE)
		return;
	stat_add(STAT_cast_rebuilt, transfer->rebuilt);
	decoder_claim(&receiver->decoder, transfer);
	receiver->take(receiver, transfer);
}

bool cast_receiver_read(struct cast_receiver *receiver)
{
	/* One byte more, so that a longer datagram is seen to be malformed. */
	char bytes[PACKET_MAX + 1];

	for (int i = 0; i < PACKETS_PER_TURN; i++) {
		ssize_t got =
			recv(receiver->readable.fd, bytes, sizeof(bytes), 0);

		if (got < 0)
			return true;
		take_packet(receiver, str_make(bytes, got));
	}
	return false;
}
