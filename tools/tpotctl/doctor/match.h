/* SPDX-License-Identifier: GPL-2.0-or-later */
/* What one nftables rule does to a packet of which little is known. */
#ifndef TPOTCTL_DOCTOR_MATCH_H
#define TPOTCTL_DOCTOR_MATCH_H

#include <stdbool.h>
#include <libnftnl/rule.h>

#include "nft.h"

struct nft_table {
	struct tpot_nl *nl; /* to look in its sets */
	uint8_t family;
	const char *name;
};

struct nft_match {
	bool certain; /* false if the rule may or may not match */
	int fate; /* NFT_MAY_ flags; 0 if the packet goes on */
	const char *chain; /* or where it goes */
	bool comes_back; /* by a jump, not a goto */
};

/* Returns false if @rule can't match @packet. */
bool nft_match(const struct nft_table *table, struct nftnl_rule *rule,
	       const struct nft_packet *packet, struct nft_match *match);

#endif /* TPOTCTL_DOCTOR_MATCH_H */
