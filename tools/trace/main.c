// SPDX-License-Identifier: GPL-2.0-or-later
/* tpot-trace's command line. */

#include <getopt.h>
#include <inttypes.h>
#include <stdlib.h>

#include "capture.h"
#include "report.h"
#include "verdict.h"

#define DEFAULT_FLOWS 100000
#define FLOWS_MAX 100000000

/* From parse(): go on. */
#define PARSED (-1)

struct trace {
	struct capture capture;
	const char *filter;
	uint64_t max_flows;
	bool json;
	bool offered_only;
	uint64_t told;
	uint64_t early;
};

static const struct option options[] = {
	{ "interface", required_argument, NULL, 'i' },
	{ "read", required_argument, NULL, 'r' },
	{ "filter", required_argument, NULL, 'f' },
	{ "json", no_argument, NULL, 'j' },
	{ "offered", no_argument, NULL, 'o' },
	{ "udp-port", required_argument, NULL, 'u' },
	{ "max-flows", required_argument, NULL, 'm' },
	{ "help", no_argument, NULL, 'h' },
	{ "version", no_argument, NULL, 'V' },
	{ 0 },
};

static int print_help(void)
{
	printf("Usage: tpot-trace [OPTION]... [-r] FILE\n"
	       "       tpot-trace [OPTION]... -i INTERFACE\n"
	       "\n"
	       "Tells each TCP flow's story: who offered, who answered, which tunnel it\n"
	       "took, and why it fell back.\n"
	       "\n"
	       "  -r, --read FILE       a pcap or pcapng file; - is standard input\n"
	       "  -i, --interface NAME  capture live, until Ctrl-C; any is all interfaces\n"
	       "  -f, --filter TEXT     read only the packets that match, as in tcpdump\n"
	       "  -o, --offered         leave out flows that made no offer\n"
	       "  -j, --json            print a JSON array, a flow on each line\n"
	       "  -u, --udp-port PORT   of the UDP tunnel (%d)\n"
	       "  -m, --max-flows N     flows to follow at once (%d)\n"
	       "  -h, --help            print this\n"
	       "  -V, --version         print the version\n"
	       "\n"
	       "Exits with 0 on success, 1 on failure and 2 on bad usage.\n",
	       TPOT_UDP_PORT, DEFAULT_FLOWS);
	return EXIT_SUCCESS;
}

static int parse_option(struct trace *trace, int option, char **argv)
{
	uint64_t port;

	switch (option) {
	case 1: /* a word that is no option */
	case 'r':
	case 'i':
		if (trace->capture.name)
			return text_fail(
				EXIT_USAGE,
				"'%s': give one file or one interface, and a filter with -f",
				optarg);
		trace->capture.name = optarg;
		trace->capture.live = option == 'i';
		return PARSED;
	case 'f':
		trace->filter = optarg;
		return PARSED;
	case 'j':
		trace->json = true;
		return PARSED;
	case 'o':
		trace->offered_only = true;
		return PARSED;
	case 'u':
		if (!text_number(optarg, UINT16_MAX, &port) || !port)
			return text_fail(
				EXIT_USAGE,
				"--udp-port '%s': a port is a number from 1 to 65535",
				optarg);
		trace->capture.udp_port = port;
		return PARSED;
	case 'm':
		if (!text_number(optarg, FLOWS_MAX, &trace->max_flows) ||
		    !trace->max_flows)
			return text_fail(
				EXIT_USAGE,
				"--max-flows '%s': give a number from 1 to %d",
				optarg, FLOWS_MAX);
		return PARSED;
	case 'h':
		return print_help();
	case 'V':
		puts("tpot-trace " TPOT_VERSION);
		return EXIT_SUCCESS;
	default:
		return text_bad_option(option, argv);
	}
}

/* Returns PARSED, or an exit status. */
static int parse(struct trace *trace, int argc, char **argv)
{
	int option, status = PARSED;

	while (status == PARSED &&
	       (option = getopt_long(argc, argv, "-:i:r:f:jou:m:hV", options,
				     NULL)) > 0)
		status = parse_option(trace, option, argv);

	/* The words after "--". */
	while (status == PARSED && optind < argc) {
		optarg = argv[optind++];
		status = parse_option(trace, 'r', argv);
	}
	if (status == PARSED && !trace->capture.name)
		return text_fail(
			EXIT_USAGE,
			"give a capture file, or an interface with -i; see 'tpot-trace --help'");
	return status;
}

static void tell(const struct flow *flow, bool early, void *arg)
{
	struct trace *trace = arg;

	trace->early += early;
	if (trace->offered_only && !verdict_offered(flow))
		return;
	if (trace->json) {
		/* A comma comes first, so that each line is whole at once. */
		putchar(trace->told ? ',' : '[');
		text_json(report_json(flow));
		putchar('\n');
	} else {
		report_text(stdout, flow);
	}
	trace->told++;
}

static int follow(struct trace *trace)
{
	struct tracker *tracker = tracker_new(trace->max_flows, tell, trace);
	struct capture *capture = &trace->capture;
	bool whole = capture_run(capture, tracker);

	tracker_finish(tracker);
	if (trace->json)
		puts(trace->told ? "]" : "[]");
	else
		printf("%" PRIu64 " flow%s in %" PRIu64 " packet%s\n",
		       trace->told, trace->told == 1 ? "" : "s",
		       capture->packets, capture->packets == 1 ? "" : "s");

	if (trace->early)
		text_fail(
			0,
			"%" PRIu64
			" flows were told before they ended, for want of room; raise --max-flows",
			trace->early);
	if (whole)
		return EXIT_SUCCESS;
	return text_fail(EXIT_FAILURE,
			 "%s: %s; the %" PRIu64 " packets before that are told",
			 capture->name, pcap_geterr(capture->pcap),
			 capture->packets);
}

int main(int argc, char **argv)
{
	struct trace trace = {
		.capture.udp_port = TPOT_UDP_PORT,
		.max_flows = DEFAULT_FLOWS,
	};
	int status = parse(&trace, argc, argv);

	if (status != PARSED)
		return text_finish(status);
	status = capture_open(&trace.capture, trace.filter);
	if (!status)
		status = follow(&trace);
	capture_close(&trace.capture);
	return text_finish(status);
}
