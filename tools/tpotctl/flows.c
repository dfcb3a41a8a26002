// SPDX-License-Identifier: GPL-2.0-or-later

#include <string.h>

#include "flows.h"

#define COLUMNS_MAX 16

static void put_string(json_t *object, const char *name, bool present,
		       const char *text)
{
	if (present)
		json_object_set_new(object, name, json_string(text));
}

json_t *flow_to_json(const struct tpot_flow *flow)
{
	json_t *object = must(json_object());
	char text[TPOT_STRLEN];

	put_string(object, "role", flow->role >= 0, tpot_role_name(flow->role));
	put_string(object, "source", flow->source.addr.family,
		   flow->source.port ?
			   tpot_endpoint_format(&flow->source, text) :
			   tpot_prefix_format(&flow->source.addr, text));
	put_string(object, "origin", flow->origin.addr.family,
		   tpot_endpoint_format(&flow->origin, text));
	put_string(object, "proxy", flow->proxy.family,
		   tpot_prefix_format(&flow->proxy, text));
	put_string(object, "encap", flow->encap >= 0,
		   tpot_encap_name(flow->encap));
	put_string(object, "state", flow->state >= 0,
		   tpot_state_name(flow->state));
	return object;
}

json_t *path_to_json(const struct tpot_flow *path)
{
	json_t *object = flow_to_json(path);

	json_object_set_new(object, "age",
			    json_real((double)path->age_ms / 1000));
	json_object_set_new(object, "rtt",
			    json_real((double)path->rtt_ms / 1000));
	return object;
}

static void print_aligned(const char *rows)
{
	size_t width[COLUMNS_MAX] = { 0 };
	size_t column = 0, len;

	for (const char *cell = rows; *cell; cell += len + 1) {
		len = strcspn(cell, "\t\n");
		if (len > width[column])
			width[column] = len;
		column = cell[len] == '\t' ? column + 1 : 0;
	}
	for (const char *cell = rows; *cell; cell += len + 1) {
		len = strcspn(cell, "\t\n");
		if (cell[len] == '\t') {
			printf("%-*.*s  ", (int)width[column++], (int)len,
			       cell);
		} else {
			printf("%.*s\n", (int)len, cell);
			column = 0;
		}
	}
}

struct progress {
	const struct listing *listing;
	FILE *rows;
	size_t count;
};

static int add_element(const struct tpot_flow *flow, void *arg)
{
	struct progress *progress = arg;

	fputs(progress->count++ ? ",\n " : "[", stdout);
	text_json(progress->listing->to_json(flow));
	return 0;
}

static int add_row(const struct tpot_flow *flow, void *arg)
{
	struct progress *progress = arg;

	if (!progress->count++)
		fputs(progress->listing->heading, progress->rows);
	progress->listing->to_row(progress->rows, flow);
	return ferror(progress->rows) ? -ENOMEM : 0;
}

int flows_list(const struct ctl *ctl, const struct listing *listing)
{
	struct progress progress = { .listing = listing };
	char *rows;
	size_t len;
	int err;

	if (ctl->json) {
		err = listing->dump(ctl->module, add_element, &progress);
		if (!err)
			puts(progress.count ? "]" : "[]");
	} else {
		progress.rows = must(open_memstream(&rows, &len));
		err = listing->dump(ctl->module, add_row, &progress);
		fclose(progress.rows);
		if (!err)
			print_aligned(must(rows));
		free(rows);
	}
	return err ? module_fail(ctl, err) : EXIT_SUCCESS;
}
