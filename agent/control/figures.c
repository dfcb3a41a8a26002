// SPDX-License-Identifier: GPL-2.0-or-later
#include "control/figures.h"

#include "base/clock.h"
#include "base/ledger.h"
#include "channel/sites.h"
#include "control/certificates.h"
#include "peers/peers.h"
#include "publish/threads.h"
#include "server/saturation.h"
#include "server/server.h"
#include "spread/report.h"
#include "store/store.h"

struct spread_figures {
	uint64_t sites;
	uint64_t subscriptions;
	uint64_t channels[2]; /* to parents, and to children */
	uint64_t leases[2];
	uint64_t unacknowledged;
	uint64_t listeners;
};

const char *const figure_kinds[] = {
	[FIGURE_COUNTER] = "counter",
	[FIGURE_GAUGE] = "gauge",
	[FIGURE_HISTOGRAM] = "histogram",
};

void figure_tell(const struct figure_reader *reader, enum figure_kind kind,
		 const char *name, const char *help, uint64_t value)
{
	reader->read(&(struct figure){ .kind = kind,
				       .name = name,
				       .help = help,
				       .value = value },
		     reader->arg);
}

#define COUNTER(name, help, value) \
	figure_tell(reader, FIGURE_COUNTER, name, help, value)
#define GAUGE(name, help, value) \
	figure_tell(reader, FIGURE_GAUGE, name, help, value)

static void read_histogram(const struct figure_reader *reader,
			   enum histogram_id id)
{
	struct figure figure = { .kind = FIGURE_HISTOGRAM,
				 .name = histogram_infos[id].name,
				 .help = histogram_infos[id].help,
				 .histogram = histogram_total(id) };

	for (int i = 0; i < HISTOGRAM_BUCKETS; i++)
		figure.value += figure.histogram.counts[i];
	reader->read(&figure, reader->arg);
}

static void read_ledger(const struct figure_reader *reader)
{
	struct balance total = ledger_total();

	COUNTER("body_bytes", "Bytes of bodies sent to clients", total.served);
	COUNTER("fetched_bytes", "Bytes of bodies received from upstream",
		total.fetched);
	COUNTER("saved_bytes", "How many more were sent than received",
		total.saved);
}

static void read_memory(const struct figure_reader *reader)
{
	struct memory_stats memory;

	memory_get_stats(&memory);
	GAUGE("open_connections", "Client connections open now",
	      proxy_server.count);
	GAUGE("cpu_saturated", "1 while the workers have no time to spare",
	      is_saturated(RESOURCE_CPU));
	GAUGE("descriptors_saturated", "1 while few descriptors are left",
	      is_saturated(RESOURCE_DESCRIPTORS));
	GAUGE("memory_used_bytes", "Memory that objects take", memory.used);
	GAUGE("memory_limit_bytes", "The most that they may", memory.limit);
	GAUGE("memory_buffered_bytes", "Memory that transfers hold beside them",
	      memory.buffered);
}

static void read_disk(const struct figure_reader *reader)
{
	struct disk_stats disk;

	if (!store_get_disk_stats(&disk))
		return;
	COUNTER("disk_hits", "Records and slices read from disk", disk.hits);
	COUNTER("disk_misses", "Reads that the disk had nothing for",
		disk.misses);
	COUNTER("disk_writes", "Records and slices written to disk",
		disk.writes);
	COUNTER("disk_evictions", "Records and slices evicted from disk",
		disk.evictions);
	COUNTER("disk_damaged", "Things on disk that failed a checksum",
		disk.damaged);
	COUNTER("disk_io_errors", "Disk operations that failed",
		disk.io_errors);
	COUNTER("disk_full", "Writes that the file system had no room for",
		disk.full);
	COUNTER("disk_busy", "Disk operations refused by a full queue",
		disk.busy);
	GAUGE("disk_saturated", "1 while the disk can't keep up",
	      is_saturated(RESOURCE_DISK));
	GAUGE("disk_records", "Records and slices on disk now", disk.records);
	GAUGE("disk_loading", "Files not indexed yet", disk.loading);
	GAUGE("disk_index_memory",
	      "Bytes of memory that the disk's index takes", disk.index_memory);
	GAUGE("disk_used_bytes", "Space that the disk's files take", disk.used);
	GAUGE("disk_limit_bytes", "The most that they may", disk.limit);
}

static void count_channel(const struct channel_report *report, void *arg)
{
	struct spread_figures *figures = arg;

	figures->channels[report->is_child] += !!report->conn;
	figures->leases[report->is_child] += report->lease > 0;
	if (report->is_child)
		figures->unacknowledged += report->unacknowledged;
}

static void count_sites(void *arg)
{
	struct spread_figures *figures = arg;
	const struct channel_site *site;

	list_for_each_entry(site, &channel_sites, link) {
		const struct spread_node *node = site->published.node;

		figures->sites++;
		figures->listeners += site->listeners;
		figures->subscriptions += spread_report(node).subscriptions;
		spread_report_channels(node, clock_boot(), count_channel, arg);
	}
}

static void read_spread(const struct figure_reader *reader)
{
	struct spread_figures figures = {};

	spread_thread_call(count_sites, &figures);
	GAUGE("published_sites",
	      "Published sites that this agent takes part in", figures.sites);
	GAUGE("subscriptions", "Objects that it is subscribed to",
	      figures.subscriptions);
	GAUGE("parent_channels", "Channels open to parents",
	      figures.channels[0]);
	GAUGE("parent_leases", "Leases from parents that are running",
	      figures.leases[0]);
	GAUGE("child_channels", "Channels open to children",
	      figures.channels[1]);
	GAUGE("child_leases", "Leases granted to children that are running",
	      figures.leases[1]);
	GAUGE("unacknowledged",
	      "Invalidations that children have yet to acknowledge",
	      figures.unacknowledged);
	GAUGE("multicast_listeners", "Channels whose child hears the group",
	      figures.listeners);
}

static void tell_peer_gauge(const struct peer_gauge *gauge, const void *arg)
{
	const struct figure_reader *reader = arg;

	reader->read(&(struct figure){ .kind = FIGURE_GAUGE,
				       .name = gauge->name,
				       .help = gauge->help,
				       .value = gauge->value,
				       .label = gauge->label,
				       .whose = gauge->whose },
		     reader->arg);
}

void figures_read(const struct figure_reader *reader)
{
	for (int id = 0; id < STAT_COUNT; id++)
		COUNTER(stat_infos[id].name, stat_infos[id].help,
			stat_total(id));
	read_ledger(reader);
	for (int id = 0; id < HISTOGRAM_COUNT; id++)
		read_histogram(reader, id);
	read_memory(reader);
	read_disk(reader);
	read_spread(reader);
	certificates_read_figures(reader);
	peers_report(tell_peer_gauge, reader);
}

static json_t *describe_buckets(const struct histogram *histogram)
{
	json_t *list = json_array();

	for (int i = 0; i < HISTOGRAM_BUCKETS; i++)
		json_array_append_new(
			list,
			json_pack("{so sI}", "up_to_us",
				  i < HISTOGRAM_BUCKETS - 1 ?
					  json_integer(histogram_bounds_us[i]) :
					  json_null(),
				  "count", (json_int_t)histogram->counts[i]));
	return list;
}

static void describe(const struct figure *figure, void *list)
{
	json_t *entry =
		json_pack("{so ssss sI}", "name",
			  figure->label ? json_sprintf("%s[%s]", figure->name,
						       figure->whose) :
					  json_string(figure->name),
			  "kind", figure_kinds[figure->kind], "help",
			  figure->help, "value", (json_int_t)figure->value);

	if (figure->kind == FIGURE_HISTOGRAM)
		json_object_update_new(
			entry, json_pack("{sI so}", "total_us",
					 (json_int_t)figure->histogram.total_us,
					 "buckets",
					 describe_buckets(&figure->histogram)));
	json_array_append_new(list, entry);
}

json_t *figures_describe(void)
{
	json_t *list = json_array();

	figures_read(&(struct figure_reader){ describe, list });
	return list;
}
