// SPDX-License-Identifier: GPL-2.0-or-later

#include <errno.h>
#include <fcntl.h>
#include <sodium.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "io/addr.h"
#include "io/udp.h"
#include "peers/cluster/cluster.h"
#include "request/settings.h"

#define SECRET_MIN 16
#define SECRET_MAX 4096

struct endpoint endpoint;

/* Returns what is wrong with the file, or NULL. */
static const char *read_key(const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
	char secret[SECRET_MAX + 1];
	ssize_t len = fd < 0 ? -1 : read(fd, secret, sizeof(secret));
	const char *error = len < 0 ? strerror(errno) : NULL;

	if (fd >= 0)
		close(fd);
	if (len > SECRET_MAX)
		error = "it is over 4 KiB";
	while (len > 0 && ascii_is_in(secret[len - 1], " \t\r\n"))
		len--;
	if (!error && len < SECRET_MIN)
		error = "it has under 16 bytes; make one with 'head -c 32 /dev/urandom | base64'";
	if (!error)
		crypto_generichash(endpoint.key.bytes, sizeof(endpoint.key),
				   (const void *)secret, len, NULL, 0);
	sodium_memzero(secret, sizeof(secret));
	return error;
}

bool endpoint_open(const struct config_cluster *config)
{
	const char *error = read_key(config->secret_file);

	if (error) {
		log_line("[cluster] cannot use the secret in %s: %s",
			 config->secret_file, error);
		return false;
	}
	randombytes_buf(&endpoint.boot, sizeof(endpoint.boot));
	endpoint.addr = config->listen;
	return udp_open(&endpoint.udp, &endpoint.addr, "cluster");
}

void endpoint_close(void)
{
	close(endpoint.udp.fd);
	sodium_memzero(&endpoint.key, sizeof(endpoint.key));
}

/* The first of our forward proxy's addresses that other hosts could use. */
static union addr proxy_address(void)
{
	const struct config_sockaddrs *listen = &proxy.live->proxy.listen;

	for (size_t i = 0; i < listen->count; i++) {
		union addr addr = listen->items[i], own = endpoint.addr;

		addr_set_port(&own, addr_port(&addr));
		if (addr_is_any(&addr) && addr.sa.sa_family == own.sa.sa_family)
			return own;
		if (!addr_is_local(&addr) || addr_equal(&addr, &own))
			return addr;
	}
	return (union addr){};
}

void endpoint_send(const union addr *to, struct datagram datagram)
{
	DEFINE_BUF(out);

	datagram.is_serving = endpoint.is_serving;
	datagram.has_identity = proxy.live->fleet;
	datagram.now = (struct timestamp){ endpoint.boot, clock_ticks() };
	datagram.proxy = proxy_address();
	datagram_put(&out, &datagram, &endpoint.addr, &endpoint.key);
	udp_send(&endpoint.udp, to, buf_str(&out));
}

bool endpoint_is_recent(struct timestamp echo, unsigned int ms)
{
	return echo.boot == endpoint.boot && clock_ticks() - echo.ticks <= ms;
}
