// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Slow clients, each with an object of its own, who check every byte.
 *
 *   slow PORT FILE PREFIX SIZE FIRST COUNT RATE BUFFER
 *
 * Client n asks for PREFIX/SIZE/KEY, where KEY is FIRST + n, and reads RATE
 * bytes once a second. A cut can hide behind what the sockets hold. So when
 * standard input ends, each reads at full speed, to the end of its body or for
 * another MiB. Then one line of JSON says how they fared.
 */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "office.h"

#define TURNS_PER_SECOND 50
#define LAST_STRETCH (1 << 20)
#define STALL_MS 30000

enum outcome {
	RUNNING,
	SERVED,
	SHED,
	FAILED,
	CUT,
	STALLED,
	WRONG,
	OUTCOMES
};

static const char *const outcome_names[OUTCOMES] = {
	[SERVED] = "served", [SHED] = "shed",	[FAILED] = "failed",
	[CUT] = "cut",	     [WRONG] = "wrong", [STALLED] = "stalled",
};

enum step {
	ASK,
	STATUS,
	FIELD,
	CHUNK_SIZE,
	DATA,
	CHUNK_END
};

struct client {
	int fd;
	enum outcome outcome;
	enum step step;
	bool chunked;
	uint64_t key, at, enough;
	uint64_t due; /* bytes left in the body or the chunk */
	uint64_t heard_ms;
	size_t len;
	char line[64]; /* the start of a line is enough */
};

static struct {
	uint64_t port, size, first, count, rate, buffer;
	const char *prefix;
} plan;

static struct content content;
static uint64_t totals[OUTCOMES];

static enum outcome failed(const char *why)
{
	if (!totals[FAILED])
		warnx("the first failure: %s", why);
	return FAILED;
}

static enum outcome ask(struct client *c)
{
	struct sockaddr_in address = loopback(plan.port);
	char request[256];
	int len = snprintf(request, sizeof(request),
			   "GET %.100s/%" PRIu64 "/%" PRIu64 " HTTP/1.1\r\n"
			   "Host: bench.test\r\nAccept: */*\r\n\r\n",
			   plan.prefix, plan.size, c->key);

	if (!c->fd) {
		c->fd = ethernet_socket(SO_RCVBUF, plan.buffer);
		if (connect(c->fd, (struct sockaddr *)&address,
			    sizeof(address)) &&
		    errno != EINPROGRESS)
			return failed(strerror(errno));
	}
	if (send(c->fd, request, len, MSG_NOSIGNAL) != len)
		return errno == EAGAIN ? RUNNING : failed(strerror(errno));
	c->step = STATUS;
	return RUNNING;
}

static enum outcome take_line(struct client *c)
{
	switch (c->step) {
	case STATUS:
		c->step = FIELD;
		if (!strncmp(c->line, "HTTP/1.1 200", 12))
			return RUNNING;
		if (!strncmp(c->line, "HTTP/1.1 503", 12))
			return SHED;
		return failed(c->line);
	case FIELD:
		c->chunked |= !strncasecmp(c->line, "Transfer-Encoding:", 18);
		c->due = plan.size;
		if (c->line[0] == '\r')
			c->step = c->chunked ? CHUNK_SIZE : DATA;
		return RUNNING;
	case CHUNK_SIZE:
		c->due = strtoull(c->line, NULL, 16);
		c->step = DATA;
		if (c->due)
			return RUNNING;
		return c->at == plan.size ? SERVED : WRONG;
	default:
		c->step = CHUNK_SIZE;
		return c->line[0] == '\r' ? RUNNING : WRONG;
	}
}

static enum outcome take_byte(struct client *c, char byte)
{
	if (byte != '\n') {
		if (c->len < sizeof(c->line) - 1)
			c->line[c->len++] = byte;
		return RUNNING;
	}
	c->line[c->len] = '\0';
	c->len = 0;
	return take_line(c);
}

/* Sets @len to how much of it was body. */
static enum outcome take_data(struct client *c, const char *data, uint64_t *len)
{
	uint64_t offset;

	*len = MIN(*len, c->due);
	offset = content_find(&content, c->key, c->at, len);
	if (memcmp(data, content.bytes + offset, *len) != 0)
		return WRONG;
	c->at += *len;
	c->due -= *len;
	if (!c->due && c->chunked)
		c->step = CHUNK_END;
	else if (!c->due || c->at >= c->enough)
		return SERVED;
	return RUNNING;
}

static enum outcome receive(struct client *c, uint64_t most, uint64_t now)
{
	static char data[LAST_STRETCH];
	ssize_t n = recv(c->fd, data, MIN(most, sizeof(data)), 0);
	enum outcome outcome = RUNNING;

	if (n < 0 && errno == EAGAIN)
		return RUNNING;
	/* At its limit, a server closes connections whose request is late. */
	if (n <= 0)
		return c->step == STATUS && !c->len ? SHED : CUT;
	c->heard_ms = now;
	for (uint64_t at = 0, len; at < (uint64_t)n && !outcome; at += len) {
		len = c->step == DATA ? n - at : 1;
		outcome = c->step == DATA ? take_data(c, data + at, &len) :
					    take_byte(c, data[at]);
	}
	return outcome;
}

static void take_turn(struct client *c, uint64_t most)
{
	uint64_t now = now_ms();

	if (c->outcome)
		return;
	c->outcome = c->step == ASK ? ask(c) : receive(c, most, now);
	if (!c->outcome && now - c->heard_ms > STALL_MS)
		c->outcome = STALLED;
	if (!c->outcome)
		return;
	close(c->fd);
	totals[RUNNING]--;
	totals[c->outcome]++;
}

/* Returns false if standard input ends first. */
static bool wait_until(uint64_t ms)
{
	struct pollfd input = { .fd = STDIN_FILENO, .events = POLLIN };
	uint64_t now = now_ms();

	return poll(&input, 1, ms > now ? (int)(ms - now) : 0) <= 0;
}

static void dawdle(struct client *clients)
{
	uint64_t began = now_ms();

	for (uint64_t turn = 0;
	     wait_until(began + turn * 1000 / TURNS_PER_SECOND); turn++) {
		for (uint64_t i = 0; i < plan.count; i++) {
			struct client *c = &clients[i];

			/* A request is not slow: it goes once it can. */
			if (i % TURNS_PER_SECOND == turn % TURNS_PER_SECOND ||
			    (c->fd && c->step == ASK))
				take_turn(c, plan.rate);
		}
	}
}

static void finish(struct client *clients)
{
	for (uint64_t i = 0; i < plan.count; i++)
		clients[i].enough = clients[i].at + LAST_STRETCH;
	while (totals[RUNNING]) {
		for (uint64_t i = 0; i < plan.count; i++)
			take_turn(&clients[i], LAST_STRETCH);
		usleep(50000);
	}
}

int main(int argc, char **argv)
{
	uint64_t *numbers[] = { &plan.size, &plan.first, &plan.count,
				&plan.rate, &plan.buffer };
	struct client *clients;

	if (argc != 9)
		errx(2, "usage: see the head of slow.c");
	plan.port = strtoull(argv[1], NULL, 10);
	content = content_open(argv[2]);
	plan.prefix = argv[3];
	for (int i = 4; i < argc; i++)
		*numbers[i - 4] = strtoull(argv[i], NULL, 10);
	clients = calloc(plan.count, sizeof(*clients));
	if (!clients)
		err(1, "calloc");
	for (uint64_t i = 0; i < plan.count; i++)
		clients[i] = (struct client){ .key = plan.first + i,
					      .enough = UINT64_MAX,
					      .heard_ms = now_ms() };
	totals[RUNNING] = plan.count;
	dawdle(clients);
	finish(clients);
	for (int i = SERVED; i < OUTCOMES; i++)
		printf("%s\"%s\": %" PRIu64, i == SERVED ? "{" : ", ",
		       outcome_names[i], totals[i]);
	puts("}");
	free(clients);
	return 0;
}
