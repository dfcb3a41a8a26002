/* SPDX-License-Identifier: GPL-2.0 */
#ifndef _TPOT_HANDSHAKE_H
#define _TPOT_HANDSHAKE_H

#include <linux/tcp.h>

#include "node.h"

/* Longer than TCP waits between two SYNs, or two SYN-ACKs. */
#define TPOT_HANDSHAKE_LIFE (130 * HZ)
#define TPOT_MAX_ANSWERS 2

/* A SYN-ACK with an answer. TCP may not accept it even if it is passed on. */
struct tpot_answer {
	struct tpot_ends ends;
	u32 isn;
	__be32 alias_addr;
	__be16 alias_port;
	bool was_passed;
};

/* A SYN that made the offer, until the ACK that ends its handshake. */
struct tpot_handshake {
	struct tpot_tuple conn;
	unsigned long started;
	unsigned long touched;
	unsigned long deadline; /* for a probe's reply; set by the first answer */
	u32 isn;
	u32 mark;
	int link; /* the index of the device that the SYN last left by */
	u8 role;
	u8 syns;
	u8 answer_count;
	bool verify;
	bool was_answered;
	bool was_passed; /* any of the answers */
	bool is_withdrawn; /* the SYN has gone out without the offer */
	struct tpot_answer answers[TPOT_MAX_ANSWERS];
	union {
		struct tcphdr tcp;
		u8 bytes[TPOT_TCP_MAX_LEN];
	} syn; /* without the offer */
};

int tpot_handshakes_init(struct tpot_node *node);
void tpot_handshakes_free(struct tpot_node *node);

/*
 * Returns @conn's handshake, locked, or NULL. With @create it makes a zeroed
 * one if there is none, unless all places are in recent use.
 */
struct tpot_handshake *tpot_handshake_lock(struct tpot_node *node,
					   const struct tpot_tuple *conn,
					   bool create);

/* With @done the handshake is forgotten. */
void tpot_handshake_unlock(struct tpot_node *node, struct tpot_handshake *hs,
			   bool done);

#endif /* _TPOT_HANDSHAKE_H */
