// SPDX-License-Identifier: GPL-2.0-or-later
/* Parsers and writers for the wire format; built in user space too. */

#ifdef __KERNEL__
#include <linux/string.h>
#else
#include <string.h>
#endif

#include "wire.h"

enum {
	PROTO_HOP_BY_HOP = 0,
	PROTO_TCP = 6,
};

enum {
	OPT_END = 0,
	OPT_NOP = 1,
	OPT_MSS = 2,
	OPT_MD5 = 19,
	OPT_AO = 29,
};

static __u16 get16(const __u8 *p)
{
	return p[0] << 8 | p[1];
}

static __u32 get32(const __u8 *p)
{
	return (__u32)get16(p) << 16 | get16(p + 2);
}

static void put16(__u8 *p, __u16 value)
{
	p[0] = value >> 8;
	p[1] = value & 0xff;
}

/*
 * Both IP parsers leave the packet's length in @total. A length field of zero
 * marks an offloaded packet of over 64 KiB, which fills its buffer.
 */
static enum tpot_parse parse_ip4(const __u8 *data, size_t *total,
				 struct tpot_segment *seg)
{
	size_t stated = get16(data + 2);

	if ((data[0] & 0xf) < 5 || stated > *total)
		return TPOT_PARSE_MALFORMED;
	if ((data[0] & 0xf) > 5 || data[9] != PROTO_TCP ||
	    get16(data + 6) & 0x3fff)
		return TPOT_PARSE_OTHER;

	if (stated || *total <= 0xffff)
		*total = stated;
	memcpy(&seg->tuple.saddr, data + 12, 4);
	memcpy(&seg->tuple.daddr, data + 16, 4);
	seg->ip_len = 20;
	return TPOT_PARSE_OK;
}

static enum tpot_parse parse_ip6(const __u8 *data, size_t len, size_t *total,
				 struct tpot_segment *seg)
{
	size_t stated = get16(data + 4);
	__u8 next = data[6];

	if (len < 40 || stated + 40 > *total)
		return TPOT_PARSE_MALFORMED;

	seg->ip_len = 40;
	if (stated || *total <= 0xffff) {
		*total = stated + 40;
	} else if (next == PROTO_HOP_BY_HOP && len >= 48 && !data[41]) {
		next = data[40]; /* behind the jumbo payload option */
		seg->ip_len = 48;
	}
	if (next != PROTO_TCP)
		return TPOT_PARSE_OTHER;

	memcpy(&seg->tuple.saddr, data + 8, 16);
	memcpy(&seg->tuple.daddr, data + 24, 16);
	seg->tuple.v6 = true;
	return TPOT_PARSE_OK;
}

enum tpot_parse tpot_wire_segment(const __u8 *data, size_t len, size_t total,
				  struct tpot_segment *seg)
{
	enum tpot_parse result = TPOT_PARSE_MALFORMED;
	const __u8 *tcp;
	size_t headers;

	memset(seg, 0, sizeof(*seg));
	if (len >= 20 && data[0] >> 4 == 4)
		result = parse_ip4(data, &total, seg);
	else if (len >= 20 && data[0] >> 4 == 6)
		result = parse_ip6(data, len, &total, seg);
	if (result != TPOT_PARSE_OK)
		return result;
	if (len < (size_t)seg->ip_len + TPOT_TCP_MIN_LEN)
		return TPOT_PARSE_MALFORMED;

	tcp = data + seg->ip_len;
	seg->tcp_len = (tcp[12] >> 4) * 4;
	headers = seg->ip_len + seg->tcp_len;
	if (seg->tcp_len < TPOT_TCP_MIN_LEN || headers > total)
		return TPOT_PARSE_MALFORMED;

	memcpy(&seg->tuple.sport, tcp, 2);
	memcpy(&seg->tuple.dport, tcp + 2, 2);
	seg->seq = get32(tcp + 4);
	seg->ack = get32(tcp + 8);
	seg->flags = tcp[13];
	seg->window = get16(tcp + 14);
	seg->payload = total - headers;
	return TPOT_PARSE_OK;
}

/* The length alone tells an offer from an answer. */
static enum tpot_option parse_ours(const __u8 *opt, bool v6,
				   struct tpot_options *opts)
{
	if (opts->kind != TPOT_OPTION_NONE)
		return TPOT_OPTION_MALFORMED;

	if (opt[1] == TPOT_OFFER_LEN) {
		opts->source_check = get16(opt + 4);
		opts->origin_check = get16(opt + 6);
		return TPOT_OPTION_OFFER;
	}
	if (v6 && opt[1] == TPOT_ANSWER6_LEN) {
		memcpy(&opts->proxy, opt + 4, 16);
		return TPOT_OPTION_ANSWER;
	}
	if (!v6 && opt[1] == TPOT_ANSWER4_LEN) {
		memcpy(&opts->proxy, opt + 4, 4);
		memcpy(&opts->seen_addr, opt + 8, 4);
		memcpy(&opts->seen_port, opt + 12, 2);
		return TPOT_OPTION_ANSWER;
	}
	return TPOT_OPTION_MALFORMED;
}

void tpot_wire_options(const __u8 *tcp, size_t len, bool v6,
		       struct tpot_options *opts)
{
	size_t at = TPOT_TCP_MIN_LEN;

	memset(opts, 0, sizeof(*opts));
	while (at < len && tcp[at] != OPT_END) {
		const __u8 *opt = tcp + at;

		if (opt[0] == OPT_NOP) {
			at++;
			continue;
		}
		if (len - at < 2 || opt[1] < 2 || opt[1] > len - at) {
			opts->kind = TPOT_OPTION_MALFORMED;
			break;
		}

		if (opt[0] == OPT_MSS && opt[1] == 4) {
			opts->mss_at = at + 2;
		} else if (opt[0] == OPT_MD5 || opt[0] == OPT_AO) {
			opts->is_signed = true;
		} else if (opt[0] == TPOT_OPT_KIND && opt[1] >= 4 &&
			   get16(opt + 2) == TPOT_OPT_EXID) {
			opts->kind = parse_ours(opt, v6, opts);
			opts->at = at;
		}
		at += opt[1];
	}
	opts->end = at;
}

/* 32-bit FNV-1a. Unlike a sum, it sees checksum-neutral translation. */
static __u32 fnv(__u32 hash, const void *data, size_t len)
{
	const __u8 *byte = data;

	while (len--)
		hash = (hash ^ *byte++) * 16777619U;
	return hash;
}

static __u32 hash_end(const struct tpot_ip *addr, __be16 port, bool v6)
{
	return fnv(fnv(2166136261U, addr, v6 ? 16 : 4), &port, sizeof(port));
}

static __u16 fold(__u32 hash)
{
	return (hash >> 16 ^ hash) & 0xffff;
}

__u16 tpot_wire_source_check(const struct tpot_segment *syn)
{
	const struct tpot_tuple *t = &syn->tuple;

	return fold(hash_end(&t->saddr, t->sport, t->v6));
}

__u16 tpot_wire_origin_check(const struct tpot_segment *syn)
{
	const struct tpot_tuple *t = &syn->tuple;
	__u8 seq[4];

	put16(seq, syn->seq >> 16);
	put16(seq + 2, syn->seq & 0xffff);
	return fold(fnv(hash_end(&t->daddr, t->dport, t->v6), seq, 4));
}

static size_t start_option(__u8 *out, size_t len)
{
	memset(out, 0, len);
	out[0] = TPOT_OPT_KIND;
	out[1] = len;
	put16(out + 2, TPOT_OPT_EXID);
	return len;
}

size_t tpot_wire_offer(__u8 *out, const struct tpot_segment *syn)
{
	size_t len = start_option(out, TPOT_OFFER_LEN);

	put16(out + 4, tpot_wire_source_check(syn));
	put16(out + 6, tpot_wire_origin_check(syn));
	return len;
}

size_t tpot_wire_answer(__u8 *out, const struct tpot_segment *synack,
			const struct tpot_ip *proxy)
{
	const struct tpot_tuple *t = &synack->tuple;
	size_t len;

	len = start_option(out, t->v6 ? TPOT_ANSWER6_LEN : TPOT_ANSWER4_LEN);
	memcpy(out + 4, proxy, t->v6 ? 16 : 4);
	if (!t->v6) {
		memcpy(out + 8, &t->daddr, 4);
		memcpy(out + 12, &t->dport, 2);
	}
	return len;
}

int tpot_wire_message(const __u8 *data, size_t len, struct tpot_probe *probe)
{
	size_t size;

	if (!len || data[0] < TPOT_MSG_DATA || data[0] > TPOT_MSG_REPLY)
		return 0;

	size = data[0] == TPOT_MSG_DATA ? sizeof(probe->msg) : sizeof(*probe);
	if (len < size)
		return 0;
	memcpy(probe, data, size);
	return data[0];
}
