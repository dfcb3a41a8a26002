/* SPDX-License-Identifier: GPL-2.0-or-later */
/* Reads nftables, and estimates what a table does to a packet. */
#ifndef TPOTCTL_DOCTOR_NFT_H
#define TPOTCTL_DOCTOR_NFT_H

#include "netlink.h"

/* Calls @fn on each object of a kind, such as NFT_MSG_GETCHAIN. */
int nft_dump(struct tpot_nl *nl, uint16_t type, tpot_nl_fn *fn, void *arg);

/* Returns 0 if @set holds @key, and -ENOENT if it doesn't. */
int nft_set_holds(struct tpot_nl *nl, uint8_t family, const char *table,
		  const char *set, const void *key, size_t len);

struct nft_rules; /* those of one table */

int nft_rules_read(struct tpot_nl *nl, uint8_t family, const char *table,
		   struct nft_rules **rules);
void nft_rules_free(struct nft_rules *rules);

/* What is known of a packet. */
struct nft_packet {
	uint8_t nfproto;
	uint8_t protocol;
	uint16_t port; /* 0 if it has none, or it is not known */
	uint32_t mark;
	bool is_reply; /* else it starts a connection */
	bool is_untracked;
	bool is_taken; /* so it has its origin's address */
	bool on_loopback; /* else it is on some other link */
};

enum {
	NFT_MAY_ACCEPT = 1,
	NFT_MAY_DROP = 2,
	NFT_MAY_RETURN = 4, /* so that the chain's policy decides */
};

/*
 * Returns what may become of @packet in @chain. A rule that turns on anything
 * not known of the packet, such as its address, is followed both ways.
 */
int nft_rules_fate(const struct nft_rules *rules, const char *chain,
		   const struct nft_packet *packet);

#endif /* TPOTCTL_DOCTOR_NFT_H */
