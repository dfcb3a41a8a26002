// SPDX-License-Identifier: GPL-2.0-or-later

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

static void put(json_t *object, const char *name, json_t *value)
{
	json_object_set_new(object, name, must(value));
}

static json_t *story_json(const struct flow *flow)
{
	json_t *story = must(json_array());

	for (unsigned int i = 0; i < flow->moments; i++) {
		const struct moment *moment = &flow->story[i];
		json_t *line = must(json_object());

		put(line, "after",
		    json_real(seconds(moment->time - flow->start)));
		put(line, "event", json_string(events[moment->event].name));
		json_array_append_new(story, line);
	}
	return story;
}

json_t *report_json(const struct flow *flow)
{
	int encap = flow->wrapped ? flow->encap : TPOT_FLOW_UNWRAPPED;
	bool stripped = flow_saw(flow, EVENT_offer_stripped) ||
			flow_saw(flow, EVENT_answer_stripped);
	struct verdict verdict = verdict_of(flow);
	json_t *o = must(json_object());
	struct names names;

	name_ends(flow, &names);
	put(o, "source", json_string(names.source));
	put(o, "origin", json_string(names.origin));
	put(o, "offered", json_boolean(verdict_offered(flow)));
	put(o, "proxy",
	    flow_has_proxy(flow) ? json_string(names.proxy) : json_null());
	put(o, "encap", json_string(tpot_encap_name(encap)));
	put(o, "outcome", json_string(verdict.outcome));
	put(o, "reason",
	    verdict.reason ? json_string(verdict.reason) : json_null());
	put(o, "nat", json_boolean(flow_saw(flow, EVENT_source_translated)));
	put(o, "stripped", json_boolean(stripped));
	put(o, "start", json_real(seconds(flow->start)));
	put(o, "duration", json_real(seconds(flow->last - flow->start)));
	put(o, "packets", json_integer((json_int_t)flow->packets));
	put(o, "bytes", json_integer((json_int_t)flow->bytes));
	put(o, "story", story_json(flow));
	return o;
}
