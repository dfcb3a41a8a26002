// SPDX-License-Identifier: GPL-2.0
#include <sodium.h>
#include <stdlib.h>

#include "io/alloc.h"
#include "io/buf.h"
#include "proxy/settings.h"

struct proxy_settings proxy;

const char *entrance_name(enum entrance entrance)
{
	static const char *const names[ENTRANCE_COUNT] = {
		[ENTRANCE_PROXY] = "proxy",
		[ENTRANCE_SITE] = "site",
		[ENTRANCE_INTERCEPT] = "intercept",
	};

	return names[entrance];
}

static struct str keep(struct buf *text)
{
	size_t len = buf_len(text);
	char *copy = memcpy(must_alloc(len), buf_str(text).p, len);

	buf_free(text);
	return str_make(copy, len);
}

void proxy_configure(const struct config *config)
{
	const char *name = config->agent.name;
	uint32_t instance = randombytes_random();
	struct buf text = {};

	proxy.config = config;
	buf_printf(&text, ascii_is_alpha(name[0]) ? "%s" : "\"%s\"", name);
	proxy.status_name = keep(&text);
	buf_printf(&text, "1.1 %s", name);
	proxy.via = keep(&text);
	for (unsigned int i = 0; i < ENTRANCE_COUNT; i++) {
		buf_printf(&text, "%s (tpot-%08x)", name, instance + i);
		proxy.request_via[i] = keep(&text);
	}
}

void proxy_unconfigure(void)
{
	free((void *)proxy.status_name.p);
	free((void *)proxy.via.p);
	for (int i = 0; i < ENTRANCE_COUNT; i++)
		free((void *)proxy.request_via[i].p);
	proxy = (struct proxy_settings){};
}
