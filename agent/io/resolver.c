// SPDX-License-Identifier: GPL-2.0-or-later
#include "io/resolver.h"

#include <arpa/nameser.h>
#include <limits.h>
#include <unistd.h>

#include "base/alloc.h"
#include "io/loop.h"
#include "io/nameservers.h"

#define FAMILY_MAX_ADDRS (RESOLVER_MAX_ADDRS / 2)
/*
 * How long one family's answer waits for the other's. The first is RFC 8305's.
 * Many hosts have an IPv6 route that leads nowhere, so IPv4 gets longer.
 */
#define WAIT_FOR_IPV6_MS 50
#define WAIT_FOR_IPV4_MS 2000

enum outcome {
	OUTCOME_PENDING,
	OUTCOME_FAILED,
	OUTCOME_ANSWERED,
	OUTCOME_NO_SUCH_NAME,
};

struct family {
	sa_family_t id;
	struct query *query; /* while c-ares has it */
	enum outcome outcome;
	unsigned int ttl;
	unsigned int count;
	union addr addrs[FAMILY_MAX_ADDRS];
};

struct question {
	struct list node;
	const char *name;
	resolver_fn *done;
	void *arg;
	unsigned int turn; /* in the search list */
	struct family ipv4, ipv6;
	struct task review;
	ev_timer delay;
	bool has_waited; /* for the slower family */
};

/* c-ares can't cancel one query, so it may outlive its question. */
struct query {
	struct question *question; /* NULL if it has */
	struct family *family;
};

static struct list questions = { &questions, &questions }; /* oldest first */
static unsigned int question_count;
static ev_timer tick;

/* Finds our own address toward a family's first. Nothing is sent. */
static bool has_route(const struct family *family, union addr *source)
{
	socklen_t len = sizeof(*source);
	union addr to = family->addrs[0];
	bool is_found;
	int fd;

	if (!family->count)
		return false;
	fd = socket(family->id, SOCK_DGRAM | SOCK_CLOEXEC, 0);
	if (fd < 0)
		return false;
	addr_set_port(&to, 1);
	is_found = !connect(fd, &to.sa, addr_len(&to)) &&
		   !getsockname(fd, &source->sa, &len);
	close(fd);
	return is_found;
}

/* Unique local and link-local addresses rank below IPv4, as in RFC 6724. */
static bool outranks_ipv4(const union addr *addr)
{
	return (uint8_t)addr_bytes(addr).p[0] < 0xfc;
}

static void put_family(struct resolver_answer *answer,
		       const struct family *family)
{
	for (unsigned int i = 0; i < family->count; i++)
		answer->addrs[answer->count++] = family->addrs[i];
	if (family->count)
		answer->ttl = MIN(answer->ttl, family->ttl);
	if (family->outcome <= OUTCOME_FAILED)
		answer->missing = family->id;
}

static void tell(const struct question *question, struct resolver_answer answer)
{
	const struct family *ipv4 = &question->ipv4, *ipv6 = &question->ipv6;
	union addr source;
	bool prefers_ipv6 = has_route(ipv6, &source) &&
			    outranks_ipv4(&source) &&
			    outranks_ipv4(&ipv6->addrs[0]);

	answer.ttl = UINT_MAX;
	put_family(&answer, prefers_ipv6 ? ipv6 : ipv4);
	put_family(&answer, prefers_ipv6 ? ipv4 : ipv6);
	answer.is_enough = !answer.missing || has_route(ipv4, &source);
	question->done(question->arg, &answer);
}

static void drop_query(struct family *family)
{
	if (family->query)
		family->query->question = NULL;
	family->query = NULL;
}

static void finish(struct question *question, bool is_unknown)
{
	drop_query(&question->ipv4);
	drop_query(&question->ipv6);
	task_cancel(&question->review);
	timer_stop(&question->delay);
	list_del(&question->node);
	if (!--question_count)
		timer_stop(&tick);
	tell(question, (struct resolver_answer){ .is_unknown = is_unknown });
	free(question);
}

static void add_address(struct family *family, const void *bytes, int ttl)
{
	union addr addr = { .in6.sin6_family = family->id };

	memcpy((void *)addr_bytes(&addr).p, bytes, addr_bytes(&addr).len);
	addr_set(&family->addrs[family->count++], &addr.sa);
	family->ttl = MIN(family->ttl, (unsigned int)MAX(ttl, 0));
}

/* c-ares gives each address the least TTL of the aliases that led to it. */
static int parse(struct family *family, const unsigned char *reply, int len)
{
	struct ares_addr6ttl ipv6[FAMILY_MAX_ADDRS];
	struct ares_addrttl ipv4[FAMILY_MAX_ADDRS];
	bool is_ipv4 = family->id == AF_INET;
	int count = FAMILY_MAX_ADDRS;
	int status =
		is_ipv4 ? ares_parse_a_reply(reply, len, NULL, ipv4, &count) :
			  ares_parse_aaaa_reply(reply, len, NULL, ipv6, &count);

	for (int i = 0; status == ARES_SUCCESS && i < count; i++) {
		if (is_ipv4)
			add_address(family, &ipv4[i].ipaddr, ipv4[i].ttl);
		else
			add_address(family, &ipv6[i].ip6addr, ipv6[i].ttl);
	}
	return status;
}

static void on_reply(void *arg, int status, UNUSED int timeouts,
		     unsigned char *reply, int len)
{
	struct query query = *(struct query *)arg;
	struct family *family = query.family;

	free(arg);
	if (!query.question)
		return;
	family->query = NULL;
	/* Whoever closed the channel asks again. */
	if (status == ARES_EDESTRUCTION)
		return;
	if (status == ARES_SUCCESS)
		status = parse(family, reply, len);
	if (status == ARES_SUCCESS || status == ARES_ENODATA)
		family->outcome = OUTCOME_ANSWERED;
	else if (status == ARES_ENOTFOUND || status == ARES_EBADNAME)
		family->outcome = OUTCOME_NO_SUCH_NAME;
	else
		family->outcome = OUTCOME_FAILED;
	task_post(&query.question->review);
}

static void send_query(struct question *question, struct family *family,
		       const char *name)
{
	if (family->outcome != OUTCOME_PENDING)
		return;
	family->query = must_alloc(sizeof(*family->query));
	*family->query = (struct query){ question, family };
	ares_query(nameservers_channel(), name, ns_c_in,
		   family->id == AF_INET ? ns_t_a : ns_t_aaaa, on_reply,
		   family->query);
}

/*
 * Both families go through the search list in step. Apart, a name with only an
 * A record could get the AAAA record of another.
 */
static void send_queries(struct question *question)
{
	DEFINE_BUF(name);

	if (!nameservers_channel()) {
		finish(question, false);
	} else if (!nameservers_spell(&name, question->name, question->turn)) {
		finish(question, true);
	} else {
		send_query(question, &question->ipv4, buf_str(&name).p);
		send_query(question, &question->ipv6, buf_str(&name).p);
	}
}

static void reset_family(struct family *family, sa_family_t id)
{
	drop_query(family);
	*family = (struct family){ .id = id, .ttl = UINT_MAX };
}

static void reset(struct question *question)
{
	reset_family(&question->ipv4, AF_INET);
	reset_family(&question->ipv6, AF_INET6);
	timer_stop(&question->delay);
	question->has_waited = false;
}

static void search_on(struct question *question)
{
	reset(question);
	question->turn++;
	send_queries(question);
}

static void on_waited(UNUSED struct ev_loop *ev, ev_timer *timer,
		      UNUSED int events)
{
	struct question *question = container_of(timer, struct question, delay);

	timer_stop(timer);
	question->has_waited = true;
	task_post(&question->review);
}

static void review(struct task *task)
{
	struct question *question = container_of(task, struct question, review);
	const struct family *ipv4 = &question->ipv4, *ipv6 = &question->ipv6;
	bool is_over = ipv4->outcome && ipv6->outcome;
	/* Some servers say this of AAAA when they mean that there is none. */
	bool is_absent = ipv4->outcome == OUTCOME_NO_SUCH_NAME && !ipv6->count;
	union addr source;

	if (is_over) {
		if (is_absent || (ipv4->outcome != OUTCOME_FAILED &&
				  ipv6->outcome != OUTCOME_FAILED &&
				  !ipv4->count && !ipv6->count))
			search_on(question);
		else
			finish(question, false);
	} else if (!is_absent && !has_route(ipv4, &source) &&
		   !has_route(ipv6, &source)) {
		return;
	} else if (!question->has_waited) {
		timer_start(&question->delay, ipv4->outcome ? WAIT_FOR_IPV6_MS :
							      WAIT_FOR_IPV4_MS);
	} else if (is_absent) {
		search_on(question);
	} else {
		tell(question, (struct resolver_answer){ .is_early = true });
	}
}

static void fail_all_but(unsigned int count)
{
	while (question_count > count)
		finish(container_of(questions.next, struct question, node),
		       false);
}

/* Moves the newest @count questions to a new channel. */
static void start_again(unsigned int count)
{
	struct question *question, *next;

	fail_all_but(count);
	nameservers_close();
	list_for_each_entry_safe(question, next, &questions, node)
		send_queries(question);
}

static void on_tick(UNUSED struct ev_loop *ev, UNUSED ev_timer *timer,
		    UNUSED int events)
{
	if (nameservers_have_changed())
		start_again(question_count);
	nameservers_tick();
}

static void on_hosts(void *arg, UNUSED int status, UNUSED int timeouts,
		     struct ares_addrinfo *info)
{
	struct ares_addrinfo_node *node = info ? info->nodes : NULL;
	struct question *question = arg;

	for (; node; node = node->ai_next) {
		struct family *family = node->ai_family == AF_INET ?
						&question->ipv4 :
						&question->ipv6;

		if (family->count < FAMILY_MAX_ADDRS)
			addr_set(&family->addrs[family->count++],
				 node->ai_addr);
		family->ttl = 0;
		question->ipv4.outcome = OUTCOME_ANSWERED;
		question->ipv6.outcome = OUTCOME_ANSWERED;
	}
	if (info)
		ares_freeaddrinfo(info);
}

/* RFC 6761 section 6.3. A container may have no hosts file to say so. */
static void answer_localhost(struct question *question)
{
	add_address(&question->ipv4, &(uint32_t){ htonl(INADDR_LOOPBACK) }, 0);
	add_address(&question->ipv6, &in6addr_loopback, 0);
	question->ipv4.outcome = OUTCOME_ANSWERED;
	question->ipv6.outcome = OUTCOME_ANSWERED;
}

void resolver_ask(const char *name, resolver_fn *done, void *arg)
{
	struct ares_addrinfo_hints hints = { .ai_socktype = SOCK_STREAM };
	struct question *question = must_zalloc(sizeof(*question));

	if (question_count == RESOLVER_MAX_QUESTIONS)
		start_again(RESOLVER_MAX_QUESTIONS / 2);
	else if (nameservers_have_changed())
		start_again(question_count);

	question->name = name;
	question->done = done;
	question->arg = arg;
	task_init(&question->review, this_loop, review);
	timer_init(&question->delay, on_waited);
	reset(question);
	list_add_tail(&question->node, &questions);
	if (!question_count++) {
		timer_init(&tick, on_tick);
		timer_start(&tick, NAMESERVERS_TICK_MS);
	}
	/* It reads only a file, and so calls back before it returns. */
	if (nameservers_channel())
		ares_getaddrinfo(nameservers_channel(), name, NULL, &hints,
				 on_hosts, question);
	if (!question->ipv4.outcome &&
	    str_same(str_without_dot(str_from(name)), STR("localhost")))
		answer_localhost(question);
	if (question->ipv4.outcome)
		finish(question, false);
	else
		send_queries(question);
}

void resolver_stop(void)
{
	fail_all_but(0);
	nameservers_close();
}
