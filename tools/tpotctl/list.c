// SPDX-License-Identifier: GPL-2.0-or-later
/* tpotctl list [--prefix URL]. It prints each page before it asks for the next. */

#include <inttypes.h>

#include "agent.h"

#define COLUMNS "%10s  %10s  %6s  %12s  %s"

struct tally {
	uint64_t objects;
	uint64_t bytes;
};

static void print_row(const json_t *row)
{
	const char *url = string_at(row, "url", "-");
	const char *variant = string_at(row, "variant", NULL);
	char held[TEXT_UNIT_LEN], size[TEXT_UNIT_LEN], age[TEXT_UNIT_LEN];
	char status[TEXT_UNIT_LEN];

	snprintf(status, sizeof(status), "%lld", number_at(row, "status"));
	text_print(stdout, COLUMNS "%s%s%s\n",
		   text_bytes(number_at(row, "bytes"), held),
		   text_bytes(number_at(row, "size"), size), status,
		   text_duration(number_at(row, "age") * 1000ULL, age), url,
		   variant ? "  (" : "", variant ?: "", variant ? ")" : "");
}

static void print_page(const struct ctl *ctl, const json_t *page,
		       struct tally *tally)
{
	json_t *row;
	size_t i;

	json_array_foreach(json_object_get(page, "objects"), i, row) {
		if (ctl->json) {
			fputs(tally->objects ? ", " : "[", stdout);
			text_json(json_incref(row));
		} else {
			if (!tally->objects)
				printf(COLUMNS "\n", "HELD", "SIZE", "STATUS",
				       "AGE", "URL");
			print_row(row);
		}
		tally->objects++;
		tally->bytes += number_at(row, "bytes");
	}
}

static void print_total(const struct tally *tally)
{
	char bytes[TEXT_UNIT_LEN];

	printf("%" PRIu64 " object%s, %s\n", tally->objects,
	       tally->objects == 1 ? "" : "s", text_bytes(tally->bytes, bytes));
}

int cmd_list(const struct ctl *ctl)
{
	json_t *prefix = NULL, *cursor = NULL;
	struct agent_reply reply;
	struct tally tally = {};
	bool has_failed;

	if (ctl->prefix) {
		prefix = agent_string(ctl->prefix);
		if (!prefix)
			return EXIT_USAGE;
	}
	do {
		/* Just after a start, the agent first reads its disk's index. */
		agent_await(ctl,
			    json_pack("{ss sO* so*}", "command", "list",
				      "prefix", prefix, "cursor", cursor),
			    JSON_OBJECT, &reply);
		has_failed = !reply.result;
		print_page(ctl, reply.result, &tally);
		cursor = json_incref(json_object_get(reply.result, "cursor"));
		json_decref(reply.result);
	} while (cursor && !fflush(stdout));
	json_decref(cursor);
	json_decref(prefix);

	/* What has been printed is well formed even if the rest is missing. */
	if (ctl->json && tally.objects)
		puts("]");
	else if (ctl->json && !has_failed)
		puts("[]");
	else if (!has_failed)
		print_total(&tally);
	return has_failed ? agent_fail(&reply) : EXIT_SUCCESS;
}
