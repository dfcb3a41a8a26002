// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The web, as an office sees it. Every response is fresh for a day.
 *
 *   origin PORT FILE LINK BUFFER
 *
 * GET /fresh/SIZE/NAME	SIZE bytes, at once
 * GET /file/SIZE/KEY	SIZE bytes or a range; all share LINK bytes a second
 * GET /stream/SIZE/KEY	SIZE bytes, a chunk a second
 * GET /count		how many of the first kind it has sent
 */
#include <errno.h>
#include <inttypes.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/sendfile.h>

#include "office.h"

#define MAX_FDS (1 << 17)
#define MAX_EVENTS 256
#define TICK_MS 20
/* What a file sends in one turn on the link. */
#define QUANTUM 32768

enum kind {
	KIND_FRESH,
	KIND_FILE,
	KIND_STREAM
};

struct connection {
	int fd;
	enum kind kind;
	bool blocked, broken;
	uint64_t key, at, end; /* the body that is still to be sent */
	uint64_t chunk_due_ms;
	size_t request_len, text_len;
	char request[2048];
	char text[CHUNK + 32]; /* a head or a chunk, not yet sent */
};

static struct connection *connections[MAX_FDS];
static int fd_end;
static struct content content;
static unsigned long fresh_count;

static size_t note_sent(struct connection *c, ssize_t n)
{
	c->blocked = n < 0;
	c->broken |= n < 0 && errno != EAGAIN;
	return MAX(n, 0);
}

/* Returns true once no text is left. */
static bool send_text(struct connection *c)
{
	while (c->text_len && !c->blocked) {
		size_t n = note_sent(c, send(c->fd, c->text, c->text_len, 0));

		c->text_len -= n;
		memmove(c->text, c->text + n, c->text_len);
	}
	return !c->text_len;
}

static size_t send_body(struct connection *c, uint64_t most)
{
	uint64_t len = MIN(most, c->end - c->at);
	off_t offset = content_find(&content, c->key, c->at, &len);

	if (!send_text(c) || c->blocked || !len)
		return 0;
	len = note_sent(c, sendfile(c->fd, content.fd, &offset, len));
	c->at += len;
	return len;
}

static void send_chunk(struct connection *c)
{
	uint64_t len = MIN(CHUNK, c->end - c->at);
	uint64_t offset = content_find(&content, c->key, c->at, &len);
	char *p = c->text;

	c->at += len;
	c->chunk_due_ms += 1000;
	p += sprintf(p, "%" PRIx64 "\r\n", len);
	p = mempcpy(p, content.bytes + offset, len);
	p = stpcpy(p, c->at < c->end ? "\r\n" : "\r\n0\r\n\r\n");
	c->text_len = p - c->text;
	send_text(c);
}

/* Narrows the body to the request's range, if it has one that fits. */
static bool take_range(struct connection *c)
{
	char *p = strcasestr(c->request, "\nRange: bytes=");
	uint64_t first;

	if (!p || c->kind == KIND_STREAM)
		return false;
	first = strtoull(p + 14, &p, 10);
	if (first >= c->end)
		return false;
	c->at = first;
	if (p[1] != '\r')
		c->end = MIN(c->end, strtoull(p + 1, NULL, 10) + 1);
	return true;
}

static void write_head(struct connection *c)
{
	uint64_t size = c->end;
	bool partial = take_range(c);
	time_t now = time(NULL);
	char date[32], *p = c->text;

	strftime(date, sizeof(date), "%a, %d %b %Y %T GMT", gmtime(&now));
	p += sprintf(p, "HTTP/1.1 %s\r\nDate: %s\r\n",
		     partial ? "206 Partial Content" : "200 OK", date);
	p = stpcpy(p, "Cache-Control: max-age=86400\r\n");
	if (partial)
		p += sprintf(p,
			     "Content-Range: bytes %" PRIu64 "-%" PRIu64
			     "/%" PRIu64 "\r\n",
			     c->at, c->end - 1, size);
	if (c->kind == KIND_STREAM)
		p = stpcpy(p, "Transfer-Encoding: chunked\r\n\r\n");
	else
		p += sprintf(p,
			     "ETag: \"1\"\r\nAccept-Ranges: bytes\r\n"
			     "Content-Length: %" PRIu64 "\r\n\r\n",
			     c->end - c->at);
	c->text_len = p - c->text;
}

static void answer(struct connection *c)
{
	char *p = strchr(c->request + 5, '/');

	if (!strncmp(c->request, "GET /count", 10) || !p) {
		dprintf(c->fd, "HTTP/1.0 200 OK\r\n\r\n%lu 0\n", fresh_count);
		c->broken = true;
		return;
	}
	if (!strncmp(c->request, "GET /file/", 10))
		c->kind = KIND_FILE;
	else if (!strncmp(c->request, "GET /stream/", 12))
		c->kind = KIND_STREAM;
	else
		c->kind = KIND_FRESH;
	fresh_count += c->kind == KIND_FRESH;
	c->at = 0;
	c->end = strtoull(p + 1, &p, 10);
	c->key = strtoull(p + 1, NULL, 10);
	c->chunk_due_ms = now_ms();
	write_head(c);
}

static void read_request(struct connection *c)
{
	ssize_t n = recv(c->fd, c->request + c->request_len,
			 sizeof(c->request) - 1 - c->request_len, 0);

	if (n <= 0) {
		c->broken |= !n || errno != EAGAIN;
		return;
	}
	c->request_len += n;
	c->request[c->request_len] = '\0';
	if (strstr(c->request, "\r\n\r\n")) {
		c->request_len = 0;
		answer(c);
	}
}

static void serve(struct connection *c, uint32_t events)
{
	c->blocked = false;
	c->broken |= !!(events & (EPOLLRDHUP | EPOLLERR));
	if (events & EPOLLIN)
		read_request(c);
	send_text(c);
	while (c->kind == KIND_FRESH && send_body(c, UINT64_MAX))
		;
	if (c->broken) {
		connections[c->fd] = NULL;
		close(c->fd);
		free(c);
	}
}

static void feed_streams(uint64_t now)
{
	for (int fd = 0; fd < fd_end; fd++) {
		struct connection *c = connections[fd];

		if (c && c->kind == KIND_STREAM && c->at < c->end &&
		    !c->text_len && now >= c->chunk_due_ms)
			send_chunk(c);
	}
}

/* Files take turns, until @budget is spent or none can send. */
static void feed_files(int64_t budget)
{
	static int turn;

	for (int idle = 0; budget > 0 && idle < fd_end;) {
		struct connection *c;
		size_t n = 0;

		turn = (turn + 1) % fd_end;
		c = connections[turn];
		if (c && c->kind == KIND_FILE && !c->blocked)
			n = send_body(c, QUANTUM);
		budget -= (int64_t)n;
		idle = n ? 0 : idle + 1;
	}
}

static void admit(int epoll, int listener)
{
	struct epoll_event event = {
		.events = EPOLLIN | EPOLLOUT | EPOLLRDHUP | EPOLLET,
	};
	int fd;

	while ((fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK)) >= 0) {
		struct connection *c = calloc(1, sizeof(*c));

		event.data.ptr = c;
		if (!c || fd >= MAX_FDS ||
		    epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event))
			errx(1, "too many connections");
		c->fd = fd;
		connections[fd] = c;
		fd_end = MAX(fd_end, fd + 1);
	}
}

static int listen_on(uint64_t port, uint64_t buffer)
{
	struct sockaddr_in address = loopback(port);
	int fd = ethernet_socket(SO_SNDBUF, buffer), on = 1;

	if (setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) ||
	    bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    listen(fd, 4096))
		err(1, "port %" PRIu64, port);
	return fd;
}

int main(int argc, char **argv)
{
	struct epoll_event events[MAX_EVENTS] = { { .events = EPOLLIN } };
	int epoll = epoll_create1(0), listener;
	uint64_t link, fed_ms = now_ms();

	if (argc != 5)
		errx(2, "usage: origin PORT FILE LINK BUFFER");
	signal(SIGPIPE, SIG_IGN);
	listener = listen_on(strtoull(argv[1], NULL, 10),
			     strtoull(argv[4], NULL, 10));
	content = content_open(argv[2]);
	link = strtoull(argv[3], NULL, 10);
	if (epoll_ctl(epoll, EPOLL_CTL_ADD, listener, &events[0]))
		err(1, "epoll");
	for (;;) {
		int count = epoll_wait(epoll, events, MAX_EVENTS, TICK_MS);
		uint64_t now = now_ms();

		for (int i = 0; i < count; i++) {
			if (events[i].data.ptr)
				serve(events[i].data.ptr, events[i].events);
			else
				admit(epoll, listener);
		}
		if (now - fed_ms < TICK_MS)
			continue;
		feed_streams(now);
		feed_files((int64_t)(link * MIN(now - fed_ms, 1000) / 1000));
		fed_ms = now;
	}
}
