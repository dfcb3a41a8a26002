// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * The least that a server can do: answer each read with a fixed response.
 * It is the benchmark's floor, and the origin behind the caches.
 *
 *   floor PORT FILE
 *
 * GET /fresh/SIZE/KEY	SIZE bytes of FILE, repeated if need be; fresh for a day
 * GET /stale/SIZE/KEY	the same, to be validated at each use
 * GET /count		how many 200s and 304s it has sent
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/sendfile.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define MAX_FDS 16384
#define MAX_EVENTS 256
/* A body up to this size goes out in one write with its head. */
#define SMALL_BODY 8192
/* nginx stores a response that is already stale only if told so. */
#define STORE_EXPIRED "X-Accel-Expires: @1"

struct connection {
	off_t sent, size; /* of the body */
	bool last;
};

/* The response last made, which is nearly always the next one too. */
struct response {
	time_t date;
	off_t size;
	bool stale, unchanged;
	size_t len;
	char text[512 + SMALL_BODY];
};

static struct connection connections[MAX_FDS];
static unsigned long full_count, unchanged_count;
static const char *content;
static off_t content_size;
static int content_fd;

static void format_response(struct response *r)
{
	char date[32];

	strftime(date, sizeof(date), "%a, %d %b %Y %T GMT", gmtime(&r->date));
	r->len = sprintf(r->text,
			 "HTTP/1.1 %s\r\nDate: %s\r\nETag: \"1\"\r\n"
			 "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n"
			 "Cache-Control: max-age=%s\r\n",
			 r->unchanged ? "304 Not Modified" : "200 OK", date,
			 r->stale ? "0\r\n" STORE_EXPIRED : "86400");
	if (!r->unchanged)
		r->len += sprintf(r->text + r->len,
				  "Content-Type: application/octet-stream\r\n"
				  "Content-Length: %lld\r\n",
				  (long long)r->size);
	r->len += sprintf(r->text + r->len, "\r\n");
	if (!r->unchanged && r->size <= SMALL_BODY) {
		memcpy(r->text + r->len, content, r->size);
		r->len += r->size;
	}
}

static const struct response *choose_response(const char *request)
{
	static struct response r;
	bool stale = !strncmp(request, "GET /stale/", 11);
	bool unchanged = stale && strcasestr(request, "\nIf-None-Match:");
	off_t size = strtoll(request + 11, NULL, 10);
	time_t now = time(NULL);

	if (r.date != now || r.size != size || r.stale != stale ||
	    r.unchanged != unchanged) {
		r.date = now;
		r.size = size;
		r.stale = stale;
		r.unchanged = unchanged;
		format_response(&r);
	}
	return &r;
}

/* These return false when the connection is finished with. */
static bool send_body(int fd, struct connection *c)
{
	while (c->sent < c->size) {
		off_t at = c->sent % content_size;
		ssize_t n = sendfile(fd, content_fd, &at,
				     MIN(c->size - c->sent, content_size - at));

		if (n < 0)
			return errno == EAGAIN;
		c->sent += n;
	}
	return !c->last;
}

static bool answer(int fd, struct connection *c)
{
	const struct response *r;
	char request[4096];
	ssize_t n = recv(fd, request, sizeof(request) - 1, 0);

	if (n < 16)
		return n < 0 && errno == EAGAIN;
	request[n] = '\0';
	if (!strncmp(request, "GET /count", 10)) {
		dprintf(fd, "HTTP/1.0 200 OK\r\n\r\n%lu %lu\n", full_count,
			unchanged_count);
		return false;
	}
	r = choose_response(request);
	full_count += !r->unchanged;
	unchanged_count += r->unchanged;
	c->last = strstr(request, "\nConnection: close");
	c->sent = 0;
	c->size = r->unchanged || r->size <= SMALL_BODY ? 0 : r->size;
	n = send(fd, r->text, r->len, c->size || c->last ? MSG_MORE : 0);
	return n == (ssize_t)r->len && send_body(fd, c);
}

static void serve(int fd, uint32_t events)
{
	struct connection *c = &connections[fd];
	bool open = c->sent == c->size || send_body(fd, c);

	if (open && c->sent == c->size && (events & EPOLLIN))
		open = answer(fd, c);
	if (!open)
		close(fd);
}

static void admit(int epoll, int listener)
{
	struct epoll_event event = { .events = EPOLLIN | EPOLLOUT | EPOLLET };
	int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK);

	if (fd < 0)
		return;
	event.data.fd = fd;
	if (fd >= MAX_FDS || epoll_ctl(epoll, EPOLL_CTL_ADD, fd, &event))
		errx(1, "too many connections");
	connections[fd] = (struct connection){ 0 };
}

static int listen_on(int port)
{
	struct sockaddr_in address = {
		.sin_family = AF_INET,
		.sin_port = htons(port),
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK),
	};
	int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0), on = 1;

	if (fd < 0 ||
	    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof(on)) ||
	    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) ||
	    bind(fd, (struct sockaddr *)&address, sizeof(address)) ||
	    listen(fd, 4096))
		err(1, "port %d", port);
	return fd;
}

static void load_content(const char *path)
{
	content_fd = open(path, O_RDONLY);
	if (content_fd < 0)
		err(1, "%s", path);
	content_size = lseek(content_fd, 0, SEEK_END);
	if (content_size < SMALL_BODY)
		errx(1, "%s: shorter than %d bytes", path, SMALL_BODY);
	content = mmap(NULL, SMALL_BODY, PROT_READ, MAP_SHARED, content_fd, 0);
	if (content == MAP_FAILED)
		err(1, "%s", path);
}

int main(int argc, char **argv)
{
	struct epoll_event events[MAX_EVENTS] = { { .events = EPOLLIN } };
	int epoll = epoll_create1(0), listener;

	if (argc != 3)
		errx(2, "usage: floor PORT FILE");
	signal(SIGPIPE, SIG_IGN);
	load_content(argv[2]);
	listener = listen_on((int)strtol(argv[1], NULL, 10));
	events[0].data.fd = listener;
	if (epoll_ctl(epoll, EPOLL_CTL_ADD, listener, &events[0]))
		err(1, "epoll");
	for (;;) {
		int count = epoll_wait(epoll, events, MAX_EVENTS, -1);

		for (int i = 0; i < count; i++) {
			if (events[i].data.fd == listener)
				admit(epoll, listener);
			else
				serve(events[i].data.fd, events[i].events);
		}
	}
}
