/* SPDX-License-Identifier: GPL-2.0-or-later */
/*
 * nftables expressions, added to the rule that a batch is building. Loads fill
 * the 32-bit registers from @slot on; all else works on those from slot 0 on.
 */
#ifndef TPOT_LIB_EXPR_H
#define TPOT_LIB_EXPR_H

#include "batch.h"

void tpot_expr_meta(struct tpot_batch *batch, uint32_t key);
void tpot_expr_meta_at(struct tpot_batch *batch, uint32_t slot, uint32_t key);
void tpot_expr_payload(struct tpot_batch *batch, uint32_t slot, uint32_t base,
		       uint32_t offset, uint32_t len);
void tpot_expr_ct(struct tpot_batch *batch, uint32_t key);
void tpot_expr_route(struct tpot_batch *batch, uint32_t key);
void tpot_expr_constant(struct tpot_batch *batch, uint32_t slot,
			const void *data, uint32_t len);

/* One byte, 1 or 0. A packet with no socket ends the rule. */
void tpot_expr_has_tcp_option(struct tpot_batch *batch, uint8_t kind);
void tpot_expr_is_transparent(struct tpot_batch *batch);

/* Four bytes: the RTN_ type of NFTA_FIB_F_SADDR or NFTA_FIB_F_DADDR. */
void tpot_expr_address_type(struct tpot_batch *batch, uint32_t which);

void tpot_expr_and(struct tpot_batch *batch, const void *mask, uint32_t len);

/* Each of these ends the rule if it does not hold, or fails. */
void tpot_expr_compare(struct tpot_batch *batch, uint32_t op, const void *data,
		       uint32_t len);
void tpot_expr_lookup(struct tpot_batch *batch, const char *set, bool member);
void tpot_expr_remember(struct tpot_batch *batch, const char *set);
void tpot_expr_forget(struct tpot_batch *batch, const char *set);
void tpot_expr_tproxy(struct tpot_batch *batch, uint32_t nfproto,
		      uint32_t port_slot);

void tpot_expr_set_meta(struct tpot_batch *batch, uint32_t key, uint32_t value);
void tpot_expr_set_zone(struct tpot_batch *batch, uint16_t zone);
void tpot_expr_add_labels(struct tpot_batch *batch, const uint8_t labels[16]);

/* In a netdev table: set a frame's type or Ethernet address, or send it away. */
void tpot_expr_set_packet_type(struct tpot_batch *batch, uint8_t type);
void tpot_expr_set_destination(struct tpot_batch *batch,
			       const uint8_t *address);
void tpot_expr_forward(struct tpot_batch *batch, uint32_t ifindex);

/* Sends a copy of the packet toward an address, in an ip or ip6 table. */
void tpot_expr_dup(struct tpot_batch *batch, const void *addr, uint32_t len,
		   uint32_t ifindex);

/* A load and its test in one. */
void tpot_expr_if_meta8(struct tpot_batch *batch, uint32_t key, uint8_t value);
void tpot_expr_if_meta32(struct tpot_batch *batch, uint32_t key, uint32_t op,
			 uint32_t value);

/* Ends the rule. @chain is NULL unless @verdict is NFT_JUMP or NFT_GOTO. */
void tpot_expr_then(struct tpot_batch *batch, int verdict, const char *chain);

#endif /* TPOT_LIB_EXPR_H */
