// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Both ends of a checked TCP transfer.
 *
 *   peer serve [-t] [-b BACKLOG] [-n] [-r BYTES] NAME PORT
 *   peer fetch [-w SECONDS] [-m MARKS] [-p PORT] [-k MARK] [-d DEVICE]
 *              ADDRESS PORT DOWN UP
 *
 * The client asks for DOWN KiB while it sends UP KiB, and each end checks every
 * byte. The server ends with its NAME, which the client prints. -t makes the
 * listener transparent, and with -n it never accepts. With -m the client prints
 * "mark N" at even steps, and goes no further than the next step until it has
 * read a line. -p is its port, -k its socket's mark, and -d the device that it
 * is bound to. -r is the server's receive buffer.
 */

#include <err.h>
#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <poll.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

#define CHUNK 65536
#define PERIOD 65521 /* a prime, so that misplaced data does not match */
#define NAME_SIZE 32

/* Small buffers keep the data in step with the marks. */
static const int buffer_size = 128 * 1024;
static unsigned char pattern[PERIOD + CHUNK];
static int wait_ms = 120000;

struct stream {
	uint64_t done;
	uint64_t limit;
};

static void make_pattern(void)
{
	uint32_t state = 1;

	for (size_t i = 0; i < PERIOD; i++) {
		state = state * 1664525 + 1013904223;
		pattern[i] = state >> 24;
	}
	for (size_t i = PERIOD; i < sizeof(pattern); i++)
		pattern[i] = pattern[i - PERIOD];
}

static long number(const char *text)
{
	char *end;
	long value = strtol(text, &end, 0);

	if (*end || value < 0)
		errx(2, "not a number: %s", text);
	return value;
}

static void set_option(int fd, int level, int name, int value)
{
	if (setsockopt(fd, level, name, &value, sizeof(value)))
		err(1, "setsockopt %d", name);
}

static int new_socket(int family)
{
	int fd = socket(family, SOCK_STREAM, 0);

	if (fd < 0)
		err(1, "socket");
	set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	set_option(fd, SOL_SOCKET, SO_SNDBUF, buffer_size);
	set_option(fd, SOL_SOCKET, SO_RCVBUF, buffer_size);
	return fd;
}

static void bind_port(int fd, int family, long port)
{
	/* Both families keep the port in the same place. */
	struct sockaddr_in6 any = { .sin6_family = family,
				    .sin6_port = htons(port) };

	if (bind(fd, (struct sockaddr *)&any, sizeof(any)))
		err(1, "bind");
}

static size_t next_size(const struct stream *s)
{
	return s->limit - s->done < CHUNK ? s->limit - s->done : CHUNK;
}

static void receive_some(int fd, struct stream *in)
{
	static unsigned char data[CHUNK];
	ssize_t n = recv(fd, data, next_size(in), 0);

	if (n < 0)
		err(1, "after %llu bytes", (unsigned long long)in->done);
	if (!n)
		errx(1, "closed after %llu bytes",
		     (unsigned long long)in->done);
	if (memcmp(data, pattern + in->done % PERIOD, n) != 0)
		errx(1, "wrong data after %llu", (unsigned long long)in->done);
	in->done += n;
}

static void send_some(int fd, struct stream *out)
{
	ssize_t n = send(fd, pattern + out->done % PERIOD, next_size(out),
			 MSG_DONTWAIT);

	if (n < 0 && errno != EAGAIN)
		err(1, "send");
	if (n > 0)
		out->done += n;
}

static short await(int fd, short events)
{
	struct pollfd p = { .fd = fd, .events = events };

	if (poll(&p, 1, wait_ms) != 1)
		errx(1, "timed out");
	return p.revents;
}

/* Takes both streams to their limits. */
static void exchange(int fd, struct stream *in, struct stream *out)
{
	while (next_size(in) || next_size(out)) {
		short ready = await(fd, (next_size(in) ? POLLIN : 0) |
						(next_size(out) ? POLLOUT : 0));

		if (next_size(in) && ready & ~POLLOUT)
			receive_some(fd, in);
		if (next_size(out) && ready & ~POLLIN)
			send_some(fd, out);
	}
}

static void receive_all(int fd, void *data, size_t size)
{
	await(fd, POLLIN);
	errno = 0;
	if (recv(fd, data, size, MSG_WAITALL) != (ssize_t)size)
		err(1, "short read");
}

static void send_all(int fd, const void *data, size_t size)
{
	if (send(fd, data, size, 0) != (ssize_t)size)
		err(1, "send");
}

static void answer(int fd, const char *name)
{
	struct stream in = { 0 }, out = { 0 };
	char padded[NAME_SIZE] = { 0 };
	uint64_t sizes[2];

	receive_all(fd, sizes, sizeof(sizes));
	out.limit = sizes[0];
	in.limit = sizes[1];
	exchange(fd, &in, &out);
	snprintf(padded, sizeof(padded), "%s", name);
	send_all(fd, padded, sizeof(padded));
}

static int serve(int argc, char **argv)
{
	int fd = new_socket(AF_INET6), backlog = 1024, option;
	bool accepts = true;

	while ((option = getopt(argc, argv, "tb:nr:")) != -1) {
		if (option == 't')
			set_option(fd, SOL_IP, IP_TRANSPARENT, 1);
		else if (option == 'b')
			backlog = (int)number(optarg);
		else if (option == 'n')
			accepts = false;
		else if (option == 'r')
			set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE,
				   (int)number(optarg));
	}
	if (argc - optind != 2)
		errx(2, "serve needs NAME PORT");

	bind_port(fd, AF_INET6, number(argv[optind + 1]));
	if (listen(fd, backlog))
		err(1, "listen");
	signal(SIGCHLD, SIG_IGN);
	puts("ready");

	while (accepts) {
		int client = accept(fd, NULL, NULL);

		if (client >= 0 && !fork()) {
			prctl(PR_SET_PDEATHSIG, SIGKILL);
			close(fd);
			answer(client, argv[optind]);
			return 0;
		}
		if (client >= 0)
			close(client);
	}
	return pause();
}

static int dial(char **argv, long port, long mark, const char *device)
{
	struct addrinfo hints = { .ai_flags = AI_NUMERICHOST }, *to;
	struct timeval limit = { .tv_sec = wait_ms / 1000 };
	int fd;

	if (getaddrinfo(argv[0], argv[1], &hints, &to))
		errx(2, "bad address: %s", argv[0]);
	fd = new_socket(to->ai_family);
	if (port)
		bind_port(fd, to->ai_family, port);
	if (mark)
		set_option(fd, SOL_SOCKET, SO_MARK, (int)mark);
	if (device &&
	    setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, strlen(device)))
		err(1, "%s", device);
	if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof(limit)) ||
	    connect(fd, to->ai_addr, to->ai_addrlen))
		err(1, "connect");
	freeaddrinfo(to);
	return fd;
}

static int fetch(int argc, char **argv)
{
	struct stream in = { 0 }, out = { 0 };
	long marks = 0, port = 0, mark = 0, steps;
	const char *device = NULL;
	char name[NAME_SIZE];
	uint64_t sizes[2];
	int fd, option;

	while ((option = getopt(argc, argv, "w:m:p:k:d:")) != -1) {
		if (option == 'w')
			wait_ms = (int)number(optarg) * 1000;
		else if (option == 'm')
			marks = number(optarg);
		else if (option == 'p')
			port = number(optarg);
		else if (option == 'k')
			mark = number(optarg);
		else if (option == 'd')
			device = optarg;
	}
	if (argc - optind != 4)
		errx(2, "fetch needs ADDRESS PORT DOWN UP");

	sizes[0] = number(argv[optind + 2]) * 1024;
	sizes[1] = number(argv[optind + 3]) * 1024;
	fd = dial(argv + optind, port, mark, device);
	send_all(fd, sizes, sizeof(sizes));

	steps = marks + 2;
	for (long step = 1; step <= steps; step++) {
		in.limit = sizes[0] * step / steps;
		out.limit = sizes[1] * step / steps;
		exchange(fd, &in, &out);
		if (step > 1 && step <= marks + 1 && getchar() == EOF)
			errx(1, "the test went away");
		if (step <= marks)
			printf("mark %ld\n", step);
	}
	receive_all(fd, name, sizeof(name));
	printf("done %.*s\n", NAME_SIZE, name);
	return 0;
}

int main(int argc, char **argv)
{
	setlinebuf(stdout);
	signal(SIGPIPE, SIG_IGN);
	make_pattern();
	if (argc > 1 && !strcmp(argv[1], "serve"))
		return serve(argc - 1, argv + 1);
	if (argc > 1 && !strcmp(argv[1], "fetch"))
		return fetch(argc - 1, argv + 1);
	errx(2, "usage: peer serve|fetch ...");
}
