/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Packets from libpcap, live or from a file. */
#ifndef TPOT_TRACE_CAPTURE_H
#define TPOT_TRACE_CAPTURE_H

#include <pcap/pcap.h>

#include "tracker.h"

struct capture {
	const char *name; /* of the file or the interface */
	bool live;
	uint16_t udp_port;
	pcap_t *pcap;
	uint64_t packets;
	uint64_t counts[PACKET_KINDS];
	uint64_t unread[UNREAD_REASONS];
};

/* Returns an exit status. @filter is in tcpdump's syntax, or NULL. */
int capture_open(struct capture *capture, const char *filter);

/*
 * Runs to the end of the file, or until SIGINT or SIGTERM. Returns false if the
 * capture broke off, and leaves the reason to pcap_geterr().
 */
bool capture_run(struct capture *capture, struct tracker *tracker);

/* Warns of whatever the capture missed. */
void capture_close(struct capture *capture);

#endif /* TPOT_TRACE_CAPTURE_H */
