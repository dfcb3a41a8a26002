// SPDX-License-Identifier: GPL-2.0-or-later
#include "server/answer.h"

#include "io/addr.h"
#include "request/splices.h"
#include "request/target.h"
#include "tls/certificate.h"
#include "tls/fleet.h"

static bool takes_agent(const struct hello *hello, struct tls_answer *answer,
			enum duty ours, enum duty theirs)
{
	if (!hello_offers(hello, PROTOCOL_AGENT) ||
	    !fleet_allows_us(ours, answer->name))
		return false;
	answer->protocol = PROTOCOL_AGENT;
	answer->duty = theirs;
	return true;
}

static uint64_t client_id_of(const struct conn_info *info,
			     const struct hello *hello, struct str name)
{
	return splices_client_id(&info->peer, name, hello->fingerprint);
}

static uint64_t origin_id_of(const struct conn_info *info, struct str name)
{
	struct destination to = destination_dialled(info);

	to.tls.name = name;
	return destination_id(&to);
}

static enum hello_fate answer_for_origin(const struct conn_info *info,
					 const struct hello *hello,
					 struct tls_answer *answer)
{
	const struct config *config = proxy.live;

	if (info->https && !answer->name.len)
		answer->name = info->https->name;
	if (!config->https.section.present ||
	    (info->https && !str_equal(answer->name, info->https->name)))
		return FATE_UNLISTED;
	/* An agent would not believe a leaf. */
	if (hello_offers(hello, PROTOCOL_AGENT))
		return takes_agent(hello, answer, DUTY_PARENT, DUTY_CHILD) ?
			       FATE_HANDSHAKE :
			       FATE_FOR_PARENT;
	if (!config_opens(config, answer->name))
		return FATE_UNLISTED;
	if (answer->protocol == PROTOCOL_OTHER || hello->is_outdated)
		return FATE_NOT_HTTP;
	if (splices_has_client(client_id_of(info, hello, answer->name)))
		return FATE_PINNED;
	if (splices_origin_wants_certificate(origin_id_of(info, answer->name)))
		return FATE_FOR_CERTIFICATE;
	if (splices_has_origin(origin_id_of(info, answer->name)))
		return FATE_FOR_ORIGIN;
	answer->signer = config->fleet->identity->signer;
	return FATE_HANDSHAKE;
}

static enum hello_fate answer_as(const struct config_tls *tls,
				 struct tls_answer *answer)
{
	answer->certificate = tls->loaded;
	return tls->loaded && certificate_leaf(tls->loaded) &&
			       answer->protocol != PROTOCOL_OTHER ?
		       FATE_HANDSHAKE :
		       FATE_REFUSED;
}

static enum hello_fate answer_for_site(const struct listener *listener,
				       const struct hello *hello,
				       struct tls_answer *answer)
{
	const struct config_site *site = config_find_tls_site(
		proxy.live, &listener->configured, answer->name);

	if (!site)
		return FATE_REFUSED;
	if (takes_agent(hello, answer, DUTY_PARENT, DUTY_CHILD))
		return FATE_HANDSHAKE;
	return answer_as(&site->tls, answer);
}

enum hello_fate answer_hello(const struct conn_info *info,
			     const struct hello *hello,
			     struct tls_answer *answer)
{
	const struct listener *listener = info->listener;

	*answer = (struct tls_answer){
		.protocol = tls_server_choose(hello),
		.name = str_from(hello->name),
		.address = listener->mode == MODE_INTERCEPT ? &info->local :
							      &listener->addr,
	};
	if (conn_info_is_transparent(info))
		return answer_for_origin(info, hello, answer);
	if (listener->mode == MODE_SITE)
		return answer_for_site(listener, hello, answer);
	if (listener->mode == MODE_PROXY)
		return answer_as(&proxy.live->proxy.tls, answer);
	return takes_agent(hello, answer, DUTY_PEER, DUTY_PEER) ?
		       FATE_HANDSHAKE :
		       FATE_REFUSED;
}

struct https_info *answer_describe(const struct conn_info *info,
				   const struct hello *hello,
				   const struct tls_answer *answer)
{
	struct https_info *https;

	if (info->listener->mode == MODE_PROXY && !info->https)
		return NULL;
	https = https_info_new(answer->name,
			       info->https ? info->https->port :
					     addr_port(answer->address),
			       info->https ? info->https->via : STR(""));
	https->is_open = true;
	https->is_agent = answer->protocol == PROTOCOL_AGENT;
	if (answer->signer)
		https->client_id = client_id_of(info, hello, answer->name);
	if (conn_info_is_transparent(info))
		https->origin_id = origin_id_of(info, answer->name);
	return https;
}
