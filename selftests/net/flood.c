// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Load for a test's own network, over IPv4 and to port 80.
 *
 *   flood syns COUNT FROM TO [offer]  bare SYNs, each with ports of its own
 *   flood connect COUNT TO            one connection after another
 *   flood hold COUNT FIRST TO         connections that stay open, from a range
 *                                     of addresses; then echoes on request
 *   flood echo PORT                   the transparent server for the last two
 *
 * "hold" prints "ready", and for each number N that it reads makes N round
 * trips on connections picked at random, and prints the nanoseconds for each.
 * "connect" and "syns" print the same figure.
 */

#include <arpa/inet.h>
#include <err.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

#include "wire.h"

#define MAX_COUNT 10000000
#define BUSY 100
#define PORTS_EACH 20000

static long long now_ns(void)
{
	struct timespec t;

	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec * 1000000000LL + t.tv_nsec;
}

static long count_of(const char *text)
{
	long count = strtol(text, NULL, 10);

	if (count < 1 || count > MAX_COUNT)
		errx(2, "a count is from 1 to %d: %s", MAX_COUNT, text);
	return count;
}

static struct sockaddr_in address(const char *text)
{
	struct sockaddr_in sa = { .sin_family = AF_INET,
				  .sin_port = htons(80) };

	if (inet_pton(AF_INET, text, &sa.sin_addr) != 1)
		errx(2, "bad address: %s", text);
	return sa;
}

static uint16_t tcp_checksum(const struct iphdr *ip, size_t len)
{
	const unsigned char *byte = (const unsigned char *)&ip->saddr;
	uint32_t sum = IPPROTO_TCP + len;

	for (size_t i = 0; i < 8 + len; i += 2)
		sum += byte[i] << 8 | byte[i + 1];
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return htons(~sum & 0xffff);
}

static void syns(long count, struct sockaddr_in from, struct sockaddr_in to,
		 bool offer)
{
	int fd = socket(AF_INET, SOCK_RAW, IPPROTO_RAW);
	size_t len = sizeof(struct tcphdr) + (offer ? TPOT_OFFER_LEN : 0);
	long long start = now_ns();
	struct tpot_segment seg;
	struct {
		struct iphdr ip;
		struct tcphdr tcp;
		__u8 option[TPOT_OFFER_LEN];
	} p = {
		.ip = { .version = 4, .ihl = 5, .ttl = 64 },
		.tcp = { .dest = to.sin_port, .doff = len / 4, .syn = 1 },
	};

	p.ip.tot_len = htons(sizeof(p.ip) + len);
	p.ip.protocol = IPPROTO_TCP;
	p.ip.daddr = to.sin_addr.s_addr;
	for (long i = 0; i < count; i++) {
		p.ip.saddr = htonl(ntohl(from.sin_addr.s_addr) + i / 60000);
		p.tcp.source = htons(1024 + i % 60000);
		p.tcp.seq = htonl(i);
		p.tcp.check = 0;
		tpot_wire_segment((__u8 *)&p, sizeof(p), sizeof(p), &seg);
		tpot_wire_offer(p.option, &seg);
		p.tcp.check = tcp_checksum(&p.ip, len);
		if (sendto(fd, &p, sizeof(p.ip) + len, 0,
			   (struct sockaddr *)&to, sizeof(to)) < 0)
			err(1, "send");
	}
	printf("%lld\n", (now_ns() - start) / count);
}

static void round_trip(int fd)
{
	char byte = 'x';

	if (write(fd, &byte, 1) != 1 || read(fd, &byte, 1) != 1)
		err(1, "round trip");
}

static int dial(const struct sockaddr_in *from, const struct sockaddr_in *to)
{
	struct timeval limit = { .tv_sec = 60 };
	int fd = socket(AF_INET, SOCK_STREAM, 0);

	if (fd < 0 ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)) ||
	    (from && bind(fd, (struct sockaddr *)from, sizeof(*from))) ||
	    connect(fd, (struct sockaddr *)to, sizeof(*to)))
		err(1, "connect");
	round_trip(fd);
	return fd;
}

static void connect_often(long count, struct sockaddr_in to)
{
	struct linger reset = { .l_onoff = 1 };
	long long start = now_ns();

	for (long i = 0; i < count; i++) {
		int fd = dial(NULL, &to);

		setsockopt(fd, SOL_SOCKET, SO_LINGER, &reset, sizeof(reset));
		close(fd);
	}
	printf("%lld\n", (now_ns() - start) / count);
}

/*
 * The trips are on the same number of connections however many there are. One
 * that has been idle would have TCP send acknowledgements of their own.
 */
static void hold(long count, struct sockaddr_in first, struct sockaddr_in to)
{
	int *fds = calloc(count, sizeof(*fds));
	struct sockaddr_in from = first;
	uint32_t state = 1;
	char line[32];

	if (!fds)
		err(1, "calloc");
	for (long i = 0; i < count; i++) {
		from.sin_addr.s_addr =
			htonl(ntohl(first.sin_addr.s_addr) + i / PORTS_EACH);
		from.sin_port = htons(1024 + i % PORTS_EACH);
		fds[i] = dial(&from, &to);
	}
	puts("ready");

	while (fgets(line, sizeof(line), stdin)) {
		long trips = count_of(line);
		long long start = now_ns();

		for (long i = 0; i < trips; i++) {
			state = state * 1664525 + 1013904223;
			round_trip(fds[(state >> 8) % BUSY * count / BUSY]);
		}
		printf("%lld\n", (now_ns() - start) / trips);
	}
	free(fds);
}

static void watch(int poller, int fd)
{
	struct epoll_event event = { .events = EPOLLIN, .data.fd = fd };

	if (epoll_ctl(poller, EPOLL_CTL_ADD, fd, &event))
		err(1, "accept");
}

static void echo(long port)
{
	struct sockaddr_in any = { .sin_family = AF_INET,
				   .sin_port = htons(port) };
	int listener = socket(AF_INET, SOCK_STREAM, 0), on = 1;
	int poller = epoll_create1(0);
	struct epoll_event event;
	char byte;

	if (listener < 0 ||
	    setsockopt(listener, SOL_IP, IP_TRANSPARENT, &on, sizeof(on)) ||
	    bind(listener, (struct sockaddr *)&any, sizeof(any)) ||
	    listen(listener, 1024))
		err(1, "listen");
	watch(poller, listener);
	puts("ready");

	while (epoll_wait(poller, &event, 1, -1) == 1) {
		int fd = event.data.fd;

		if (fd == listener)
			watch(poller, accept(listener, NULL, NULL));
		else if (read(fd, &byte, 1) != 1 || write(fd, &byte, 1) != 1)
			close(fd);
	}
}

int main(int argc, char **argv)
{
	setlinebuf(stdout);
	if (argc >= 5 && !strcmp(argv[1], "syns"))
		syns(count_of(argv[2]), address(argv[3]), address(argv[4]),
		     argc > 5);
	else if (argc == 4 && !strcmp(argv[1], "connect"))
		connect_often(count_of(argv[2]), address(argv[3]));
	else if (argc == 5 && !strcmp(argv[1], "hold"))
		hold(count_of(argv[2]), address(argv[3]), address(argv[4]));
	else if (argc == 3 && !strcmp(argv[1], "echo"))
		echo(count_of(argv[2]));
	else
		errx(2, "usage: flood syns|connect|hold|echo ...");
	return 0;
}
