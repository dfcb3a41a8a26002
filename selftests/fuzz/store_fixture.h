/* SPDX-License-Identifier: GPL-2.0-or-later */
/* As much of an agent as a fuzzer needs to reach the memory tier. */
#ifndef TPOT_FUZZ_STORE_FIXTURE_H
#define TPOT_FUZZ_STORE_FIXTURE_H

#include "base/clock.h"
#include "cache/object.h"
#include "request/settings.h"

#define FIXTURE_KEY STR("http://example.org/a")

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
	static const char text[] =
		"[proxy]\n[rule r]\nmatch = *.cdn.example/*\nkey = path\n"
		"[site *.site.example]\nbackend = 127.0.0.1:8080\npublish = yes\n";
	char error[MAX(CONFIG_ERROR_MAX, DISK_ERROR_MAX)];
	struct config *config = config_parse("f", text, strlen(text), error);
	static struct loop loop;
	bool started;

	assert(config);
	loop_init(&loop);
	loop_enter(&loop);
	clock_sync();
	proxy_configure(config);
	started = store_start(16 * MIB, NULL, 0, error);
	assert(started);
	return 0;
}

static inline struct blob *fixture_record(void)
{
	const struct draft draft = {
		.facts = { .length = 4, .status = 200, .flags = OBJECT_INLINE },
		.parts[PART_SELECTOR] = STR("accept:x,\n"),
		.parts[PART_HEAD] =
			STR("HTTP/1.1 200 OK\r\nETag: \"\xff\"\r\n\r\n"),
		.parts[PART_BODY] = STR("body"),
		.parts[PART_TAGS] = STR("news\0"),
	};

	return record_of(FIXTURE_KEY, &draft, 1);
}

#endif
