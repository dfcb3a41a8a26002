// SPDX-License-Identifier: GPL-2.0-or-later
/* Reading, changing and owning the module's settings. */

#include "config.h"
#include "family.h"

int tpot_config_get(struct tpot *tpot, struct tpot_config **config)
{
	const struct tpot_request request = {
		.cmd = TPOT_CMD_CONFIG_GET,
		.reply = tpot_config_decode,
		.out = tpot_config_new(),
	};
	int err;

	*config = NULL;
	if (!request.out)
		return tpot_nl_fail(&tpot->nl, -ENOMEM, "out of memory");
	err = tpot_family_request(tpot, &request);
	if (err)
		tpot_config_free(request.out);
	else
		*config = request.out;
	return err;
}

int tpot_config_set(struct tpot *tpot, const struct tpot_config *config)
{
	const struct tpot_request request = {
		.cmd = TPOT_CMD_CONFIG_SET,
		.put = tpot_config_encode,
		.in = config,
	};

	/* An old id may be another family's by now. */
	tpot->family.id = 0;
	return tpot_family_request(tpot, &request);
}

static int claim(struct tpot *tpot)
{
	int err = tpot_config_set(tpot, tpot->owned);

	tpot->owned_in = err ? 0 : tpot->family.id;
	return err;
}

int tpot_config_own(struct tpot *tpot, const struct tpot_config *config,
		    uint32_t timeout_ms)
{
	struct tpot_config *before = tpot->owned;
	uint16_t before_in = tpot->owned_in;
	int err;

	if (!timeout_ms)
		return tpot_nl_fail(&tpot->nl, -EINVAL,
				    "the heartbeat timeout can't be zero");
	tpot->owned = tpot_config_with_heartbeat(config, timeout_ms);
	if (tpot->owned)
		err = claim(tpot);
	else
		err = tpot_nl_fail(&tpot->nl, -ENOMEM, "out of memory");

	if (!err || err == -TPOT_ENOMODULE || err == -EBUSY) {
		tpot_config_free(before);
		return err;
	}

	/* The module still has the keys from before: keep those alive. */
	tpot_config_free(tpot->owned);
	tpot->owned = before;
	tpot->owned_in = before_in;
	return err;
}

int tpot_heartbeat(struct tpot *tpot)
{
	const struct tpot_request request = { .cmd = TPOT_CMD_HEARTBEAT };

	if (!tpot->owned)
		return tpot_nl_fail(&tpot->nl, -EINVAL,
				    "this handle owns no settings");
	if (tpot->owned_in && !tpot_family_request(tpot, &request) &&
	    tpot->owned_in == tpot->family.id)
		return 0;
	return claim(tpot);
}
