// SPDX-License-Identifier: GPL-2.0-or-later
/* The agent's and the module's figures in Prometheus's text format. */

#include <inttypes.h>

#include "base/clock.h"
#include "base/stats.h"
#include "control/figures.h"
#include "control/traffic.h"
#include "control/web.h"

#define NAME_MAX_LEN 128

struct page {
	struct buf *out;
	const char *prefix;
	char name[NAME_MAX_LEN]; /* of the last figure */
};

static void put_escaped(struct buf *out, const char *text, const char *special)
{
	for (; *text; text++) {
		if (ascii_is_in(*text, special))
			buf_add_char(out, '\\');
		buf_add_char(out, *text < ' ' || *text > '~' ? '?' : *text);
	}
}

static void put_histogram(struct page *page, const struct figure *figure)
{
	uint64_t so_far = 0;

	for (int i = 0; i < HISTOGRAM_BUCKETS - 1; i++) {
		so_far += figure->histogram.counts[i];
		buf_printf(page->out, "%s_bucket{le=\"%g\"} %" PRIu64 "\n",
			   page->name, histogram_bounds_us[i] / 1e6, so_far);
	}
	buf_printf(page->out, "%s_bucket{le=\"+Inf\"} %" PRIu64 "\n",
		   page->name, figure->value);
	buf_printf(page->out, "%s_sum %.6f\n", page->name,
		   (double)figure->histogram.total_us / 1e6);
	buf_printf(page->out, "%s_count %" PRIu64 "\n", page->name,
		   figure->value);
}

static void put_figure(const struct figure *figure, void *arg)
{
	static const char *const suffixes[] = {
		[FIGURE_COUNTER] = "_total",
		[FIGURE_GAUGE] = "",
		[FIGURE_HISTOGRAM] = "_seconds",
	};
	struct page *page = arg;
	char name[NAME_MAX_LEN];

	snprintf(name, sizeof(name), "%s%s%s", page->prefix, figure->name,
		 suffixes[figure->kind]);
	if (strcmp(name, page->name) != 0) {
		memcpy(page->name, name, sizeof(name));
		buf_printf(page->out, "# HELP %s ", name);
		put_escaped(page->out, figure->help, "\\");
		buf_printf(page->out, "\n# TYPE %s %s\n", name,
			   figure_kinds[figure->kind]);
	}
	if (figure->kind == FIGURE_HISTOGRAM) {
		put_histogram(page, figure);
		return;
	}
	buf_add(page->out, str_from(name));
	if (figure->label) {
		buf_printf(page->out, "{%s=\"", figure->label);
		put_escaped(page->out, figure->whose, "\\\"");
		buf_add(page->out, STR("\"}"));
	}
	buf_printf(page->out, " %" PRIu64 "\n", figure->value);
}

static int tell_stat(const struct tpot_stat *stat, void *reader)
{
	figure_tell(reader, FIGURE_COUNTER, stat->name, stat->help,
		    stat->value);
	return 0;
}

static void read_module(const struct figure_reader *reader, struct tpot *module)
{
	struct tpot_config *keys;
	bool is_loaded = module && !tpot_config_get(module, &keys);

	figure_tell(reader, FIGURE_GAUGE, "loaded",
		    "Whether the module is loaded", is_loaded);
	if (!is_loaded)
		return;
	figure_tell(reader, FIGURE_GAUGE, "flows",
		    "Flows that the module holds",
		    tpot_config_number(keys, TPOT_KEY_FLOWS));
	tpot_config_free(keys);
	tpot_stats_dump(module, tell_stat, (void *)reader);
}

void metrics_put(struct buf *out, const struct agent_info *info,
		 struct tpot *module)
{
	struct page page = { .out = out, .prefix = "tpot_" };
	struct figure_reader reader = { put_figure, &page };

	put_figure(&(struct figure){ .kind = FIGURE_GAUGE,
				     .name = "build_info",
				     .help = "The agent's version",
				     .value = 1,
				     .label = "version",
				     .whose = TPOT_VERSION },
		   &page);
	figure_tell(&reader, FIGURE_GAUGE, "uptime_seconds",
		    "Time since the agent started",
		    (clock_ticks() - info->started) / 1000);
	figures_read(&reader);
	traffic_read_figures(&reader);
	page.prefix = "tpot_module_";
	read_module(&reader, module);
}
