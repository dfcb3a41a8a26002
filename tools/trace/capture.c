// SPDX-License-Identifier: GPL-2.0-or-later

#include <inttypes.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include "../common/text.h"
#include "capture.h"

/* Enough for VLAN tags, two IPv6 headers, UDP, and TCP with its options. */
#define SNAP_LEN 256
#define BUFFER_SIZE (8 << 20)
#define TICK_MS 250

/* In the year 3000. A damaged file may claim any time. */
#define SECONDS_MAX 32503680000LL

static volatile sig_atomic_t stopping;

static void on_signal(int number)
{
	stopping = number;
}

static int open_file(struct capture *capture)
{
	FILE *file = strcmp(capture->name, "-") != 0 ?
			     fopen(capture->name, "rbe") :
			     stdin;
	char error[PCAP_ERRBUF_SIZE];

	if (!file)
		return text_fail(
			EXIT_FAILURE,
			"%s: %s; name a capture file, or an interface with -i",
			capture->name, strerror(errno));
	capture->pcap = pcap_fopen_offline(file, error);
	if (capture->pcap)
		return 0;
	fclose(file);
	return text_fail(EXIT_FAILURE,
			 "%s: %s; give a pcap or pcapng file, not compressed",
			 capture->name, error);
}

static int open_live(struct capture *capture)
{
	char error[PCAP_ERRBUF_SIZE];
	const char *advice = "";
	int err;

	capture->pcap = pcap_create(capture->name, error);
	if (!capture->pcap)
		return text_fail(EXIT_FAILURE, "%s: %s", capture->name, error);
	pcap_set_snaplen(capture->pcap, SNAP_LEN);
	pcap_set_buffer_size(capture->pcap, BUFFER_SIZE);
	pcap_set_immediate_mode(capture->pcap, true);

	err = pcap_activate(capture->pcap);
	if (err >= 0 && pcap_setnonblock(capture->pcap, true, error))
		return text_fail(EXIT_FAILURE, "%s: %s", capture->name, error);
	if (err >= 0)
		return 0;

	if (err == PCAP_ERROR_PERM_DENIED)
		advice = "; capturing needs CAP_NET_RAW, so run this as root";
	else if (err == PCAP_ERROR_NO_SUCH_DEVICE ||
		 err == PCAP_ERROR_IFACE_NOT_UP)
		advice =
			"; 'ip link' lists the interfaces, and 'any' is all of them";
	return text_fail(EXIT_FAILURE, "%s: %s%s", capture->name,
			 err == PCAP_ERROR ? pcap_geterr(capture->pcap) :
					     pcap_statustostr(err),
			 advice);
}

static int set_filter(struct capture *capture, const char *filter)
{
	struct bpf_program program;
	int err;

	if (pcap_compile(capture->pcap, &program, filter, true,
			 PCAP_NETMASK_UNKNOWN))
		return text_fail(EXIT_USAGE,
				 "the filter '%s': %s; see pcap-filter(7)",
				 filter, pcap_geterr(capture->pcap));
	err = pcap_setfilter(capture->pcap, &program);
	pcap_freecode(&program);
	if (err)
		return text_fail(EXIT_FAILURE, "can't set the filter: %s",
				 pcap_geterr(capture->pcap));
	return 0;
}

int capture_open(struct capture *capture, const char *filter)
{
	int status = capture->live ? open_live(capture) : open_file(capture);
	int link_type;

	if (status)
		return status;
	link_type = pcap_datalink(capture->pcap);
	if (!decode_knows(link_type))
		return text_fail(
			EXIT_FAILURE,
			"%s: can't read the link type %s; capture on an Ethernet or IP interface, or on 'any'",
			capture->name,
			pcap_datalink_val_to_description_or_dlt(link_type));
	return filter ? set_filter(capture, filter) : 0;
}

static int64_t microseconds(const struct timeval *time)
{
	if (time->tv_sec < 0 || time->tv_sec > SECONDS_MAX ||
	    time->tv_usec < 0 || time->tv_usec >= SECOND)
		return 1;
	return time->tv_sec || time->tv_usec ?
		       time->tv_sec * SECOND + time->tv_usec :
		       1;
}

/* Returns as pcap_next_ex() does. */
static int read_packet(struct capture *capture, struct tracker *tracker)
{
	struct pcap_pkthdr *header;
	struct packet packet;
	const u_char *data;
	int got = pcap_next_ex(capture->pcap, &header, &data);

	if (got <= 0)
		return got;
	decode(pcap_datalink(capture->pcap), capture->udp_port,
	       (struct frame){ data, header->caplen, header->len }, &packet);
	capture->packets++;
	capture->counts[packet.kind]++;
	if (!tracker_packet(tracker, &packet, microseconds(&header->ts)))
		packet.unread = UNREAD_NO_HANDSHAKE;
	capture->unread[packet.unread]++;
	return got;
}

static void wait_for_packets(struct capture *capture, struct tracker *tracker)
{
	struct pollfd fd = { pcap_get_selectable_fd(capture->pcap), POLLIN, 0 };
	struct timeval now;

	gettimeofday(&now, NULL);
	tracker_expire(tracker, microseconds(&now));
	fflush(stdout);
	poll(&fd, 1, TICK_MS);
}

bool capture_run(struct capture *capture, struct tracker *tracker)
{
	const struct sigaction action = { .sa_handler = on_signal };
	int got = 0;

	sigaction(SIGINT, &action, NULL);
	sigaction(SIGTERM, &action, NULL);
	if (capture->live)
		text_fail(
			0,
			"listening on %s; a flow is told when it ends, or on Ctrl-C",
			capture->name);

	while (!stopping && got >= 0 && !ferror(stdout)) {
		got = read_packet(capture, tracker);
		if (!got)
			wait_for_packets(capture, tracker);
	}

	/* What the kernel holds came before the signal. */
	for (int left = BUFFER_SIZE / SNAP_LEN;
	     capture->live && got >= 0 && left; left--) {
		if (read_packet(capture, tracker) <= 0)
			break;
	}
	return got != PCAP_ERROR || stopping;
}

static void report_unread(const struct capture *capture)
{
	static const char *const reasons[] = {
		[UNREAD_LINK] = "are not IP, PPPoE or MPLS",
		[UNREAD_TUNNEL] =
			"are inside GRE, IPsec, VXLAN or a like tunnel; capture on the tunnel's own interface",
		[UNREAD_IP_OPTIONS] = "are fragments, or have IP options",
		[UNREAD_NO_HANDSHAKE] =
			"are of plain connections that began before the capture",
	};

	for (enum unread why = UNREAD_LINK; why < UNREAD_REASONS; why++)
		if (capture->unread[why])
			text_fail(0, "skipped %" PRIu64 " packets that %s",
				  capture->unread[why], reasons[why]);
}

void capture_close(struct capture *capture)
{
	struct pcap_stat stat;

	if (!capture->pcap)
		return;
	report_unread(capture);
	if (capture->counts[PACKET_SHORT])
		text_fail(
			0,
			"%" PRIu64
			" packets were captured too short to read; capture at least %d bytes of each",
			capture->counts[PACKET_SHORT], SNAP_LEN);
	if (capture->counts[PACKET_MALFORMED])
		text_fail(0, "%" PRIu64 " malformed packets were skipped",
			  capture->counts[PACKET_MALFORMED]);
	if (capture->live && capture->packets &&
	    !pcap_stats(capture->pcap, &stat) && stat.ps_drop)
		text_fail(
			0,
			"the kernel dropped %u packets of the capture; narrow it with a filter",
			stat.ps_drop);
	pcap_close(capture->pcap);
}
