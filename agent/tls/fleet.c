// SPDX-License-Identifier: GPL-2.0-or-later
#include "tls/fleet.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <stdatomic.h>
#include <strings.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/stats.h"
#include "tls/names.h"

struct admission {
	struct tls_guard guard;
	X509 *certificate;
	X509 *ours;
	struct grants grants;
	uint64_t serial; /* of the fleet that last believed it */
	int64_t end;
	enum duty duty;
	char name[];
};

static const struct fleet *_Atomic current;

struct fleet *fleet_new(struct identity *identity, char *const *revoked,
			size_t revoked_count)
{
	struct fleet *fleet = must_alloc(sizeof(*fleet));
	static uint64_t serial;

	*fleet = (struct fleet){ identity, revoked, revoked_count,
				 certificate_end(identity->certificate),
				 ++serial };
	return fleet;
}

void fleet_free(struct fleet *fleet)
{
	if (fleet)
		identity_free(fleet->identity);
	free(fleet);
}

void fleet_switch(const struct fleet *fleet)
{
	current = fleet;
}

static bool has_passed(int64_t end)
{
	return clock_wall() / NS_PER_S >= end;
}

bool fleet_has_revoked(const struct fleet *fleet, const struct grants *grants)
{
	for (size_t i = 0; i < fleet->revoked_count; i++)
		if (!strcasecmp(fleet->revoked[i], grants->name))
			return true;
	return false;
}

static bool may_do(const struct grants *grants, enum duty duty, struct str name)
{
	if (duty == DUTY_OPERATOR)
		return grants->role != ROLE_AGENT;
	return grants->role == ROLE_AGENT &&
	       (duty == DUTY_CHILD || names_match(&grants->parent, name) ||
		(duty == DUTY_PEER && names_match(&grants->decrypt, name)));
}

bool fleet_allows_us(enum duty duty, struct str name)
{
	const struct fleet *fleet = current;

	return fleet && !has_passed(fleet->end) &&
	       may_do(&fleet->identity->grants, duty, name);
}

bool fleet_present(struct tls *tls)
{
	const struct fleet *fleet = current;

	return fleet &&
	       SSL_use_cert_and_key(tls->ssl, fleet->identity->certificate,
				    fleet->identity->key, NULL, true);
}

static int judge(struct admission *admission, const struct fleet *fleet)
{
	struct grants grants = {};
	int verdict = X509_V_ERR_CERT_UNTRUSTED;

	if (fleet)
		verdict = identity_verify(fleet->identity,
					  admission->certificate, &grants);
	ERR_clear_error();
	if (verdict == X509_V_OK && fleet_has_revoked(fleet, &grants))
		verdict = X509_V_ERR_CERT_REVOKED;
	if (verdict == X509_V_OK &&
	    !may_do(&grants, admission->duty, str_from(admission->name)))
		verdict = X509_V_ERR_INVALID_PURPOSE;
	if (verdict != X509_V_OK) {
		if (admission->duty != DUTY_OPERATOR)
			stat_inc(STAT_agents_refused);
		grants_free(&grants);
		admission->end = 0;
		return verdict;
	}
	grants_free(&admission->grants);
	admission->grants = grants;
	admission->serial = fleet->serial;
	return verdict;
}

static bool holds(struct tls_guard *guard)
{
	struct admission *admission =
		container_of(guard, struct admission, guard);
	const struct fleet *fleet = current;

	return !has_passed(admission->end) &&
	       ((fleet && fleet->serial == admission->serial) ||
		judge(admission, fleet) == X509_V_OK);
}

static void release(struct tls_guard *guard)
{
	struct admission *admission =
		container_of(guard, struct admission, guard);

	X509_free(admission->certificate);
	X509_free(admission->ours);
	grants_free(&admission->grants);
	free(admission);
}

int fleet_admit(struct tls *tls, X509 *certificate, enum duty duty,
		struct str name)
{
	const struct fleet *fleet = current;
	struct admission *admission;
	int verdict;

	if (tls->guard || !certificate || !X509_up_ref(certificate))
		return X509_V_ERR_CERT_REJECTED;
	admission = must_zalloc(sizeof(*admission) + name.len + 1);
	admission->guard = (struct tls_guard){ holds, release };
	admission->certificate = certificate;
	admission->end = certificate_end(certificate);
	admission->duty = duty;
	memcpy(admission->name, name.p, name.len);
	if (fleet && X509_up_ref(fleet->identity->certificate))
		admission->ours = fleet->identity->certificate;
	verdict = judge(admission, fleet);
	if (verdict == X509_V_OK)
		tls->guard = &admission->guard;
	else
		release(&admission->guard);
	return verdict;
}

void fleet_dismiss(struct tls *tls)
{
	if (tls->guard)
		release(tls->guard);
	tls->guard = NULL;
}

bool fleet_has_replaced_us(const struct tls *tls)
{
	const struct fleet *fleet = current;
	const X509 *ours;

	if (!tls->guard)
		return false;
	ours = container_of(tls->guard, struct admission, guard)->ours;
	return !fleet || !ours || X509_cmp(ours, fleet->identity->certificate);
}

const struct grants *tls_peer_grants(const struct tls *tls)
{
	if (!tls || !tls->guard)
		return NULL;
	return &container_of(tls->guard, struct admission, guard)->grants;
}

bool fleet_allows_peer(const struct tls *tls, enum duty duty, struct str name)
{
	const struct grants *grants = tls_peer_grants(tls);

	return grants && may_do(grants, duty, name);
}
