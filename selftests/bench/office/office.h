/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What the office's origin and its slow clients agree on. */
#ifndef OFFICE_H
#define OFFICE_H

#include <arpa/inet.h>
#include <err.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <stdint.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* A stream gets one chunk of this size a second. */
#define CHUNK 4096

/* Every body is this file, repeated, from an offset that its key selects. */
struct content {
	int fd;
	const char *bytes;
	uint64_t size;
};

static inline struct content content_open(const char *path)
{
	struct content c = { .fd = open(path, O_RDONLY) };

	if (c.fd < 0)
		err(1, "%s", path);
	c.size = lseek(c.fd, 0, SEEK_END);
	c.bytes = mmap(NULL, c.size, PROT_READ, MAP_SHARED, c.fd, 0);
	if (c.bytes == MAP_FAILED)
		err(1, "%s", path);
	return c;
}

/* Returns where a body's byte @at is, and clips @len to the file's end. */
static inline uint64_t content_find(const struct content *c, uint64_t key,
				    uint64_t at, uint64_t *len)
{
	uint64_t offset = (key * 4099 + at) % c->size;

	*len = MIN(*len, c->size - offset);
	return offset;
}

static inline uint64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000ULL + now.tv_nsec / 1000000;
}

static inline struct sockaddr_in loopback(uint64_t port)
{
	return (struct sockaddr_in){ .sin_family = AF_INET,
				     .sin_port = htons(port),
				     .sin_addr.s_addr =
					     htonl(INADDR_LOOPBACK) };
}

/*
 * A socket with Ethernet's segments, and @size in the buffer that @option
 * names. With loopback's own, the kernel would hold megabytes of each transfer.
 */
static inline int ethernet_socket(int option, uint64_t size)
{
	int fd = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
	int segment = 1460, half = (int)(size / 2);

	if (fd < 0 || setsockopt(fd, SOL_SOCKET, option, &half, sizeof(half)) ||
	    setsockopt(fd, IPPROTO_TCP, TCP_MAXSEG, &segment, sizeof(segment)))
		err(1, "socket");
	return fd;
}

#endif
