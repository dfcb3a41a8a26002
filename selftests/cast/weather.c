// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Preloaded into an agent, it spoils what that hears from multicast groups. The
 * file $WEATHER holds the percentages that are lost, repeated and held back, and
 * may change at any time.
 */
#include <arpa/inet.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

static __thread char held[9001];
static __thread ssize_t held_len;
static __thread unsigned int seed;

static bool is_on_group(int fd)
{
	struct sockaddr_in addr = {};
	socklen_t len = sizeof(addr);

	return !getsockname(fd, (struct sockaddr *)&addr, &len) &&
	       addr.sin_family == AF_INET &&
	       IN_MULTICAST(ntohl(addr.sin_addr.s_addr));
}

static void read_weather(long percents[3])
{
	const char *path = getenv("WEATHER");
	FILE *file = path ? fopen(path, "re") : NULL;
	char line[64] = "", *at = line;

	if (file && !fgets(line, sizeof(line), file))
		line[0] = '\0';
	if (file)
		fclose(file);
	for (int i = 0; i < 3; i++)
		percents[i] = strtol(at, &at, 10);
}

static long time_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

static bool happens(long percent)
{
	if (!seed)
		seed = getpid();
	return rand_r(&seed) % 100 < percent;
}

ssize_t recv(int fd, void *bytes, size_t size, int flags)
{
	static __thread long percents[3], read_at;
	ssize_t got;

	if (size != sizeof(held) || !is_on_group(fd))
		return recvfrom(fd, bytes, size, flags, NULL, NULL);
	if (time_ms() != read_at)
		read_weather(percents);
	read_at = time_ms();
	if (held_len && happens(20)) {
		got = held_len;
		held_len = 0;
		memcpy(bytes, held, got);
		return got;
	}
	for (;;) {
		bool is_late = !held_len && happens(percents[2]);

		got = recvfrom(fd, bytes, size, flags, NULL, NULL);
		if (got < 0)
			return got;
		if (happens(percents[0]))
			continue;
		if (is_late || happens(percents[1])) {
			held_len = got;
			memcpy(held, bytes, got);
		}
		if (!is_late)
			return got;
	}
}
