// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * A closed-loop HTTP load. Unlike wrk, it checks the status and length of
 * every response, walks millions of URLs without a script, and discards bodies
 * in the kernel, so that one core of it can keep one core of a server busy.
 *
 *   load PORT PREFIX SIZE OBJECTS STRIDE CONNECTIONS REQUESTS MS CLOSE WAY
 *
 * Request n asks for PREFIX followed by n * STRIDE % OBJECTS, and must get a
 * 200 of SIZE bytes. It stops asking after REQUESTS or MS, whichever is first,
 * waits for the last answers, and prints one line of JSON. With CLOSE = 1,
 * each request has a connection of its own. WAY is "plain"; "tls", in which no
 * session is resumed; or the HOST:PORT to ask for with CONNECT.
 */
#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <netinet/tcp.h>
#include <openssl/ssl.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#define MAX_CONNECTIONS 256
#define MAX_LATENCY_US 2000000
#define PATIENCE_MS 20000

struct connection {
	int fd;
	SSL *ssl;
	uint64_t began_us;
	uint64_t due; /* bytes of body still to come */
	bool in_body;
	size_t len;
	char head[4096];
};

static struct {
	uint64_t port, size, objects, stride, connections, requests, ms, close;
	const char *prefix, *way;
} plan;

static struct connection connections[MAX_CONNECTIONS];
static uint32_t latencies[MAX_LATENCY_US + 1];
static uint64_t asked, answered, deadline_us;
static SSL_CTX *context; /* NULL without TLS */
static int epoll;

static uint64_t now_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000ULL + now.tv_nsec / 1000;
}

/* Closes with a reset, so that TIME_WAIT does not use up the ports. */
static void hang_up(struct connection *c)
{
	struct linger linger = { .l_onoff = 1 };

	setsockopt(c->fd, SOL_SOCKET, SO_LINGER, &linger, sizeof(linger));
	SSL_free(c->ssl);
	c->ssl = NULL;
	close(c->fd);
	c->fd = 0;
}

static void start_tls(struct connection *c)
{
	setsockopt(c->fd, IPPROTO_TCP, TCP_NODELAY, &(int){ 1 }, sizeof(int));
	c->ssl = SSL_new(context);
	if (!c->ssl || !SSL_set_fd(c->ssl, c->fd) ||
	    !SSL_set_tlsext_host_name(c->ssl, "bench.test") ||
	    SSL_connect(c->ssl) != 1)
		errx(1, "the handshake failed");
}

static void open_tunnel(struct connection *c)
{
	ssize_t len;

	dprintf(c->fd, "CONNECT %s HTTP/1.1\r\nHost: %s\r\n\r\n", plan.way,
		plan.way);
	len = recv(c->fd, c->head, sizeof(c->head), 0);
	if (len < 13 || strncmp(c->head, "HTTP/1.1 200 ", 13) != 0)
		errx(1, "CONNECT was refused");
}

static void dial(struct connection *c)
{
	struct epoll_event event = { .events = EPOLLIN, .data.ptr = c };
	struct sockaddr_in address = {
		.sin_family = AF_INET,
		.sin_port = htons(plan.port),
		.sin_addr.s_addr = htonl(INADDR_LOOPBACK),
	};

	c->fd = socket(AF_INET, SOCK_STREAM, 0);
	if (c->fd < 0 ||
	    connect(c->fd, (struct sockaddr *)&address, sizeof(address)) ||
	    epoll_ctl(epoll, EPOLL_CTL_ADD, c->fd, &event))
		err(1, "connect");
	if (context)
		start_tls(c);
	else if (strcmp(plan.way, "plain") != 0)
		open_tunnel(c);
}

static void ask(struct connection *c, uint64_t now)
{
	char request[512];
	int len;

	if (asked == plan.requests || now >= deadline_us)
		return;
	len = snprintf(request, sizeof(request),
		       "GET %.200s%llu HTTP/1.1\r\nHost: bench.test\r\n"
		       "User-Agent: load\r\nAccept: */*\r\n%s\r\n",
		       plan.prefix,
		       (unsigned long long)(asked * plan.stride % plan.objects),
		       plan.close ? "Connection: close\r\n" : "");
	asked++;
	c->began_us = now;
	if (!c->fd)
		dial(c);
	if ((c->ssl ? SSL_write(c->ssl, request, len) :
		      send(c->fd, request, len, MSG_NOSIGNAL)) != len)
		err(1, "send");
}

/* With @to NULL, it discards. */
static size_t receive(struct connection *c, void *to, size_t len)
{
	static char unused[16 << 10];
	ssize_t n = c->ssl ? SSL_read(c->ssl, to ?: unused,
				      (int)MIN(len, sizeof(unused))) :
			     recv(c->fd, to, len, to ? 0 : MSG_TRUNC);

	if (n <= 0)
		errx(1, "the server hung up: %s", n ? strerror(errno) : "EOF");
	return n;
}

static void read_head(struct connection *c)
{
	const char *length;
	size_t body_len;
	char *end;

	c->len += receive(c, c->head + c->len, sizeof(c->head) - 1 - c->len);
	c->head[c->len] = '\0';
	end = strstr(c->head, "\r\n\r\n");
	if (!end)
		return;
	body_len = c->head + c->len - (end + 4);
	*end = '\0';
	length = strstr(c->head, "\nContent-Length:");
	if (!length)
		length = strcasestr(c->head, "\nContent-Length:");
	if (strncmp(c->head, "HTTP/1.1 200 ", 13) != 0 || !length ||
	    strtoull(length + 16, NULL, 10) != plan.size ||
	    body_len > plan.size)
		errx(1, "wrong response:\n%s", c->head);
	c->due = plan.size - body_len;
	c->in_body = true;
	c->len = 0;
}

static void progress(struct connection *c)
{
	uint64_t now;

	do {
		if (c->in_body)
			c->due -= receive(c, NULL, MIN(c->due, 1 << 30));
		else
			read_head(c);
	} while (c->ssl && (!c->in_body || c->due) && SSL_has_pending(c->ssl));
	if (!c->in_body || c->due)
		return;
	c->in_body = false;
	now = now_us();
	latencies[MIN(now - c->began_us, MAX_LATENCY_US)]++;
	answered++;
	if (plan.close)
		hang_up(c);
	ask(c, now);
}

static unsigned int percentile_us(unsigned int percent)
{
	unsigned int us = 0;

	for (uint64_t seen = latencies[0]; seen * 100 < answered * percent;)
		seen += latencies[++us];
	return us;
}

static void read_plan(int argc, char **argv)
{
	uint64_t *numbers[] = { &plan.size,	   &plan.objects,  &plan.stride,
				&plan.connections, &plan.requests, &plan.ms,
				&plan.close };

	if (argc != 11)
		errx(2, "usage: see the head of load.c");
	plan.port = strtoull(argv[1], NULL, 10);
	plan.prefix = argv[2];
	plan.way = argv[10];
	for (int i = 3; i < argc - 1; i++)
		*numbers[i - 3] = strtoull(argv[i], NULL, 10);
	if (!plan.objects || plan.connections > MAX_CONNECTIONS)
		errx(2, "needs an object, and at most %d connections",
		     MAX_CONNECTIONS);
}

/* The cipher and the group are the only ones offered, so all servers use them. */
static void prepare_tls(void)
{
	context = SSL_CTX_new(TLS_client_method());
	if (!context ||
	    !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) ||
	    !SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256") ||
	    !SSL_CTX_set1_groups_list(context, "X25519"))
		errx(1, "OpenSSL would not start");
	SSL_CTX_set_read_ahead(context, true);
	SSL_CTX_set_default_read_buffer_len(context, 64 << 10);
}

int main(int argc, char **argv)
{
	struct epoll_event events[MAX_CONNECTIONS];
	uint64_t began_us = now_us();

	read_plan(argc, argv);
	if (!strcmp(plan.way, "tls"))
		prepare_tls();
	epoll = epoll_create1(0);
	deadline_us = began_us + plan.ms * 1000;
	for (uint64_t i = 0; i < plan.connections; i++)
		ask(&connections[i], now_us());
	while (answered < asked) {
		int n = epoll_wait(epoll, events, MAX_CONNECTIONS, PATIENCE_MS);

		if (!n)
			errx(1, "the server stopped answering");
		for (int i = 0; i < n; i++)
			progress(events[i].data.ptr);
	}
	printf("{\"requests\": %llu, \"seconds\": %f, \"p99_us\": %u, "
	       "\"max_us\": %u}\n",
	       (unsigned long long)answered,
	       (double)(now_us() - began_us) / 1e6, percentile_us(99),
	       percentile_us(100));
	return 0;
}
