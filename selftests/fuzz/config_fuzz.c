// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * Any text is either refused with one printable line that has a line number, or
 * is printed as a file that reads back the same.
 */

#include <assert.h>
#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "config/config.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static char *printed(struct config *config)
{
	size_t len;
	char *text;
	FILE *out = open_memstream(&text, &len);

	config_print(config, out);
	fclose(out);
	config_free(config);
	return text;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const char *text = (const char *)data;
	char error[CONFIG_ERROR_MAX];
	struct config *config;
	char *first, *second;

	config = config_parse("f", text, size, error);
	if (!config) {
		assert(!strncmp(error, "f:", 2) && error[2] > '0' &&
		       error[2] <= '9');
		for (const char *c = error; *c; c++)
			assert(!iscntrl((unsigned char)*c));
		return 0;
	}
	config_find_rule(config, &(struct http_url){
					 .scheme = size % 2,
					 .authority = str_make(text, size / 2),
					 .path = str_make(text, size) });
	if (config->site_count)
		config_find_site(config, config->sites->listen.items, text,
				 size);

	first = printed(config);
	config = config_parse("f", first, strlen(first), error);
	assert(config);
	second = printed(config);
	assert(!strcmp(first, second));
	free(first);
	free(second);
	return 0;
}
