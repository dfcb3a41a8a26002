// SPDX-License-Identifier: GPL-2.0

#include <inttypes.h>
#include <netinet/in.h>
#include <string.h>
#include <time.h>

#include "report.h"
#include "verdict.h"

static const struct {
	const char *name;
	const char *text;
} events[] = {
#define X(name, text) { #name, text },
	EVENTS(X)
#undef X
};

struct names {
	char source[TPOT_STRLEN];
	char origin[TPOT_STRLEN];
	char proxy[TPOT_STRLEN];
};

static struct tpot_endpoint endpoint(const struct tpot_ip *ip, __be16 port,
				     bool v6)
{
	struct tpot_endpoint end = {
		.addr.family = v6 ? AF_INET6 : AF_INET,
		.addr.len = v6 ? 128 : 32,
		.port = ntohs(port),
	};

	memcpy(end.addr.addr, ip, sizeof(*ip));
	return end;
}

static void name_ends(const struct flow *flow, struct names *names)
{
	const struct tpot_tuple *t = &flow->tuple;
	struct tpot_endpoint end;

	end = endpoint(&t->saddr, t->sport, t->v6);
	tpot_endpoint_format(&end, names->source);
	end = endpoint(&t->daddr, t->dport, t->v6);
	tpot_endpoint_format(&end, names->origin);
	end = endpoint(&flow->proxy, 0, t->v6);
	tpot_prefix_format(&end.addr, names->proxy);
}

static double seconds(int64_t time)
{
	return (double)time / SECOND;
}

void report_text(FILE *out, const struct flow *flow)
{
	struct verdict verdict = verdict_of(flow);
	time_t start = flow->start / SECOND;
	char text[TEXT_UNIT_LEN] = "";
	struct names names;
	struct tm tm;

	name_ends(flow, &names);
	if (localtime_r(&start, &tm))
		strftime(text, sizeof(text), "%T", &tm);
	fprintf(out, "%s %s > %s: %s", text, names.source, names.origin,
		verdict.outcome);
	if (flow->wrapped)
		fprintf(out, " to %s over %s", names.proxy,
			tpot_encap_name(flow->encap));
	if (verdict.reason)
		fprintf(out, "; %s", verdict.text);
	fputc('\n', out);

	for (unsigned int i = 0; i < flow->moments; i++) {
		const struct moment *moment = &flow->story[i];

		if (flow->omitted && i == flow->moments - 1)
			fprintf(out, "%13s(%u more)\n", "", flow->omitted);
		fprintf(out, "  %+9.3f  %s",
			seconds(moment->time - flow->start),
			events[moment->event].text);
		if (moment->event == EVENT_answer &&
		    !flow_saw(flow, EVENT_second_answer))
			fprintf(out, ": %s", names.proxy);
		fputc('\n', out);
	}
	fprintf(out, "  %" PRIu64 " packet%s, %s of data\n\n", flow->packets,
		flow->packets == 1 ? "" : "s", text_bytes(flow->bytes, text));
}

json_t *report_json(const struct flow *flow)
{
	struct verdict verdict = verdict_of(flow);
	json_t *story = must(json_array());
	struct names names;

	name_ends(flow, &names);
	for (unsigned int i = 0; i < flow->moments; i++) {
		const struct moment *moment = &flow->story[i];

		json_array_append_new(
			story, json_pack("{sf ss}", "after",
					 seconds(moment->time - flow->start),
					 "event", events[moment->event].name));
	}
	return json_pack("{ss ss sb ss? ss ss ss? sb sb sf sf sI sI so}",
			 "source", names.source, "origin", names.origin,
			 "offered", verdict_offered(flow), "proxy",
			 flow_has_proxy(flow) ? names.proxy : NULL, "encap",
			 tpot_encap_name(flow->wrapped ? flow->encap :
							 TPOT_FLOW_UNWRAPPED),
			 "outcome", verdict.outcome, "reason", verdict.reason,
			 "nat", flow_saw(flow, EVENT_source_translated),
			 "stripped",
			 flow_saw(flow, EVENT_offer_stripped) ||
				 flow_saw(flow, EVENT_answer_stripped),
			 "start", seconds(flow->start), "duration",
			 seconds(flow->last - flow->start), "packets",
			 (json_int_t)flow->packets, "bytes",
			 (json_int_t)flow->bytes, "story", story);
}
