// SPDX-License-Identifier: GPL-2.0-or-later
/*
 * One address stands for each link: the middle of the widest range that is routed
 * there. Our output chain knows a trial by its socket's priority. Later chains may
 * change that, so from then on it is known by its sequence number.
 */

#include <endian.h>
#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/ip6.h>
#include <netinet/tcp.h>
#include <string.h>
#include <unistd.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>

#include "expr.h"
#include "reinject.h"
#include "set.h"
#include "trial.h"

#define REMEMBERED_MAX 8192
#define REMEMBERED_MS 4000

#define TYPE_PASSED(ip) TYPE_CONCAT(ip, TYPE_PORT, TYPE_PORT, TYPE_MARK)

/* What follows the address in the key of a trial that got through. */
struct tail {
	uint16_t sport[2];
	uint16_t dport[2];
	uint32_t mark;
};

static const struct tpot_set begun = {
	"trials", TYPE_MARK, 4, DYNAMIC, REMEMBERED_MS, REMEMBERED_MAX,
};

static const struct family {
	uint8_t af;
	uint8_t nfproto;
	uint8_t width;
	uint8_t daddr;
	struct tpot_set passed;
	struct tpot_span
		global; /* some addresses that only a default route has */
} families[TPOT_FAMILY_COUNT] = {
	{
		.af = AF_INET,
		.nfproto = NFPROTO_IPV4,
		.width = 4,
		.daddr = offsetof(struct ip, ip_dst),
		.passed = { "passed4", TYPE_PASSED(TYPE_IP),
			    4 + sizeof(struct tail), DYNAMIC, REMEMBERED_MS,
			    REMEMBERED_MAX },
		.global = { { 1 }, { 127 } },
	},
	{
		.af = AF_INET6,
		.nfproto = NFPROTO_IPV6,
		.width = 16,
		.daddr = offsetof(struct ip6_hdr, ip6_dst),
		.passed = { "passed6", TYPE_PASSED(TYPE_IP6),
			    16 + sizeof(struct tail), DYNAMIC, REMEMBERED_MS,
			    REMEMBERED_MAX },
		.global = { { 0x20 }, { 0x30 } },
	},
};

#define FAMILIES_END (families + TPOT_FAMILY_COUNT)

void tpot_trials_create(struct tpot_batch *b)
{
	tpot_batch_chain(b, "trial", -1, 0);
	tpot_batch_set(b, &begun);
	for (const struct family *f = families; f < FAMILIES_END; f++)
		tpot_batch_set(b, &f->passed);
}

static void load_tcp(struct tpot_batch *b, uint32_t slot, uint32_t offset,
		     uint32_t len)
{
	tpot_expr_payload(b, slot, NFT_PAYLOAD_TRANSPORT_HEADER, offset, len);
}

static void begin_tcp(struct tpot_batch *b, const char *chain)
{
	tpot_batch_rule_begin(b, chain);
	tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
}

static void add_output(struct tpot_batch *b)
{
	/* The second rule is reached if the set is full. */
	for (int is_full = 0; is_full < 2; is_full++) {
		tpot_batch_rule_begin(b, "output");
		tpot_expr_if_meta32(b, NFT_META_PRIORITY, NFT_CMP_EQ,
				    TPOT_TRIAL_TAG);
		tpot_expr_if_meta8(b, NFT_META_L4PROTO, IPPROTO_TCP);
		if (!is_full) {
			load_tcp(b, 0, offsetof(struct tcphdr, th_seq), 4);
			tpot_expr_remember(b, begun.name);
		}
		tpot_expr_then(b, is_full ? NF_DROP : NF_ACCEPT, NULL);
	}
}

void tpot_trials_fill(struct tpot_batch *b)
{
	const uint8_t syn = TH_SYN, syn_ack = TH_SYN | TH_ACK;

	add_output(b);

	begin_tcp(b, "postrouting");
	load_tcp(b, 0, offsetof(struct tcphdr, th_flags), 1);
	tpot_expr_and(b, &syn_ack, sizeof(syn_ack));
	tpot_expr_compare(b, NFT_CMP_EQ, &syn, sizeof(syn));
	load_tcp(b, 0, offsetof(struct tcphdr, th_seq), 4);
	tpot_expr_lookup(b, begun.name, true);
	tpot_expr_then(b, NFT_GOTO, "trial");

	for (const struct family *f = families; f < FAMILIES_END; f++) {
		uint32_t words = f->width / 4;

		begin_tcp(b, "trial");
		tpot_expr_if_meta8(b, NFT_META_NFPROTO, f->nfproto);
		tpot_expr_payload(b, 0, NFT_PAYLOAD_NETWORK_HEADER, f->daddr,
				  f->width);
		load_tcp(b, words, offsetof(struct tcphdr, th_sport), 2);
		load_tcp(b, words + 1, offsetof(struct tcphdr, th_dport), 2);
		tpot_expr_meta_at(b, words + 2, NFT_META_MARK);
		tpot_expr_remember(b, f->passed.name);
		tpot_batch_rule_end(b);
	}
	tpot_batch_rule_begin(b, "trial");
	tpot_expr_then(b, NF_DROP, NULL);
}

static void add_barred(struct tpot_batch *b, const struct family *f,
		       const struct tpot_barred *barred, uint32_t bridge)
{
	begin_tcp(b, "barred");
	tpot_expr_if_meta8(b, NFT_META_NFPROTO, f->nfproto);

	/* A bridged frame is judged before it has an outgoing link. */
	if (barred->link && barred->link != bridge)
		tpot_expr_if_meta32(b, NFT_META_OIF, NFT_CMP_EQ, barred->link);
	load_tcp(b, 0, offsetof(struct tcphdr, th_dport), 2);
	tpot_expr_compare(b, NFT_CMP_GTE, barred->first_port, 2);
	tpot_expr_compare(b, NFT_CMP_LTE, barred->last_port, 2);
	tpot_expr_then(b, NF_ACCEPT, NULL);
}

void tpot_trials_bar(struct tpot_batch *b,
		     const struct tpot_trials trials[TPOT_FAMILY_COUNT],
		     uint32_t bridge)
{
	tpot_batch_flush_chain(b, "barred");
	for (int family = 0; family < TPOT_FAMILY_COUNT; family++) {
		for (size_t i = 0; i < trials[family].barred_count; i++)
			add_barred(b, &families[family],
				   &trials[family].barred[i], bridge);
	}
}

struct round {
	const struct family *family;
	struct tpot_nl *route;
	const struct tpot_spans *ports;
	size_t port_count;
	struct tpot_sender *sender;
	size_t count;
	struct target {
		uint32_t link; /* 0 for those of a multipath route */
		uint64_t breadth;
		uint8_t addr[16];
		uint16_t sport[TPOT_TRIAL_PORTS_MAX];
		bool has_passed[TPOT_TRIAL_PORTS_MAX];
	} targets[TPOT_TRIAL_LINKS_MAX];
};

static uint64_t top_half(const uint8_t *addr)
{
	uint64_t half;

	memcpy(&half, addr, sizeof(half));
	return be64toh(half);
}

/* Firewalls often refuse the rest, where no origin can be. */
static bool may_be_origin(const struct tpot_prefix *host)
{
	uint8_t top = host->addr[0];

	if (host->family == AF_INET)
		return top && top < 224;
	return (top & 0xe0) == 0x20 || (top & 0xfe) == 0xfc;
}

/* Returns @link's place, or a free one, or else that of the narrowest. */
static struct target *find_target(struct round *r, uint32_t link)
{
	struct target *narrowest = r->targets;

	for (struct target *t = r->targets; t < r->targets + r->count; t++) {
		if (t->link == link)
			return t;
		if (t->breadth < narrowest->breadth)
			narrowest = t;
	}
	return r->count < TPOT_TRIAL_LINKS_MAX ? &r->targets[r->count++] :
						 narrowest;
}

static int add_range(const struct tpot_prefix *first,
		     const struct tpot_span *range, void *arg)
{
	uint64_t breadth = top_half(range->last) - top_half(range->first) + 1;
	uint64_t middle = htobe64(top_half(range->first) + (breadth - 1) / 2);
	struct tpot_prefix to = *first;
	struct round *r = arg;
	struct target *target;
	struct tpot_way way;

	memcpy(to.addr, &middle, first->family == AF_INET ? 4 : sizeof(middle));
	if (!may_be_origin(&to))
		return 0;
	way = tpot_way_find(r->route, r->sender, &to);
	if (way.kind == TPOT_WAY_MULTIPATH)
		way.link = 0;
	else if (way.kind != TPOT_WAY_SINGLE)
		return 0;

	target = find_target(r, way.link);
	if (target->breadth < breadth) {
		target->link = way.link;
		target->breadth = breadth;
		memcpy(target->addr, to.addr, sizeof(to.addr));
	}
	return 0;
}

/* With too many routes to read, one link is better than none. */
static int find_targets(struct round *r)
{
	const struct tpot_prefix any = { .family = r->family->af };
	int err = tpot_ranges_walk(any.family, add_range, r);

	return err == -E2BIG ? add_range(&any, &r->family->global, r) : err;
}

static int set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value)) ? -errno : 0;
}

/* The hop limit keeps the SYN from its address, should our rules ever miss it. */
static int prepare(int fd, int af, uint32_t mark)
{
	int err = af == AF_INET ?
			  set_option(fd, SOL_IP, IP_TTL, 1) :
			  set_option(fd, SOL_IPV6, IPV6_UNICAST_HOPS, 1);

	if (!err)
		err = set_option(fd, SOL_SOCKET, SO_MARK, (int)mark);
	return err ?: set_option(fd, SOL_SOCKET, SO_PRIORITY, TPOT_TRIAL_TAG);
}

/* The SYN has been through the firewall by the time that connect() returns. */
static int try_port(struct round *r, struct target *t, size_t i, uint32_t mark)
{
	int af = r->family->af, err;
	int fd = socket(af, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	union {
		struct sockaddr_in6 in6;
		struct sockaddr_in in;
		struct sockaddr any;
	} addr = { .in6.sin6_family = af };
	socklen_t len = sizeof(addr);

	if (fd < 0)
		return -errno;
	memcpy(&addr.in.sin_port, r->ports->span[i].first, sizeof(in_port_t));
	memcpy(af == AF_INET ? (void *)&addr.in.sin_addr : &addr.in6.sin6_addr,
	       t->addr, r->family->width);

	err = prepare(fd, af, mark);
	if (!err && connect(fd, &addr.any, len) && errno == EINPROGRESS &&
	    !getsockname(fd, &addr.any, &len))
		t->sport[i] = addr.in.sin_port;
	close(fd);
	return err;
}

/* Keeps them sorted, as they come in any order. */
static void add_mark(struct tpot_sender *sender, uint32_t mark)
{
	uint32_t *at = sender->marks, *end = at + sender->mark_count;

	while (at < end && *at < mark)
		at++;
	if (!mark || (at < end && *at == mark))
		return;
	if (sender->mark_count == TPOT_MARKS_MAX) {
		sender->is_erratic = true;
		return;
	}
	memmove(at + 1, at, (end - at) * sizeof(*at));
	*at = mark;
	sender->mark_count++;
}

/* The set also has the keys of earlier rounds, which had other source ports. */
static void on_passed(const struct nlattr *attr, void *arg)
{
	const uint8_t *key = mnl_attr_get_payload(attr);
	struct round *r = arg;
	size_t width = r->family->width;
	struct tail tail;

	memcpy(&tail, key + width, sizeof(tail));
	for (struct target *t = r->targets; t < r->targets + r->count; t++) {
		for (size_t i = 0; i < r->port_count; i++) {
			if (t->sport[i] != tail.sport[0] ||
			    memcmp(t->addr, key, width) != 0 ||
			    memcmp(r->ports->span[i].first, tail.dport, 2) != 0)
				continue;
			t->has_passed[i] = true;
			add_mark(r->sender, tail.mark);
		}
	}
}

static void list_barred(const struct round *r, struct tpot_trials *trials)
{
	for (size_t n = 0; n < r->count * r->port_count; n++) {
		const struct target *t = &r->targets[n / r->port_count];
		size_t i = n % r->port_count;
		struct tpot_barred *barred;

		if (t->has_passed[i])
			continue;
		barred = &trials->barred[trials->barred_count++];
		barred->link = t->link;
		memcpy(barred->first_port, r->ports->span[i].first, 2);
		memcpy(barred->last_port, r->ports->span[i].last, 2);
	}
}

int tpot_trials_run(struct tpot_nl *nft, struct tpot_nl *route,
		    enum tpot_family_index family,
		    const struct tpot_spans *ports, uint32_t mark,
		    struct tpot_trials *trials)
{
	struct round r = {
		.family = &families[family],
		.route = route,
		.ports = ports,
		.port_count = ports->count < TPOT_TRIAL_PORTS_MAX ?
				      ports->count :
				      TPOT_TRIAL_PORTS_MAX,
		.sender = &trials->sender,
	};
	int err;

	memset(trials, 0, sizeof(*trials));
	if (!r.port_count)
		return 0;
	r.sender->port = tpot_span_port(ports->span[0].first);
	err = find_targets(&r);
	for (size_t n = 0; !err && n < r.count * r.port_count; n++)
		err = try_port(&r, &r.targets[n / r.port_count],
			       n % r.port_count, mark);
	if (!err)
		err = tpot_set_read(nft, NFPROTO_INET, r.family->passed.name,
				    on_passed, &r);
	list_barred(&r, trials);
	return err;
}

static int on_generation(const struct nlmsghdr *nlh, void *generation)
{
	const struct nlattr *attrs[NFTA_GEN_ID + 1];

	tpot_nl_index(nlh, sizeof(struct nfgenmsg), attrs, NFTA_GEN_ID);
	*(uint32_t *)generation = tpot_nl_number(attrs[NFTA_GEN_ID]);
	return 0;
}

uint32_t tpot_trials_generation(struct tpot_nl *nft)
{
	struct nlmsghdr *nlh = tpot_nl_start(
		nft, NFNL_SUBSYS_NFTABLES << 8 | NFT_MSG_GETGEN, 0);
	uint32_t generation = 0;

	mnl_nlmsg_put_extra_header(nlh, sizeof(struct nfgenmsg));
	tpot_nl_talk(nft, nlh->nlmsg_len, on_generation, &generation);
	return generation;
}
